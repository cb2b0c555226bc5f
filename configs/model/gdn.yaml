_target_: physioad.models.gdn.Gdn
width: 64
history: 5
neighbours: null # a third of the channels
epochs: 15
batch_size: 64
learning_rate: 3e-3
