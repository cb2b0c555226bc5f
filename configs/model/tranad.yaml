_target_: physioad.models.tranad.Tranad
width: 16
dropout: 0.1
evolution: 1.05
max_opposition: 0.4 # the paper has no limit, which is 1
epochs: 5
batch_size: 64
learning_rate: 5e-3
