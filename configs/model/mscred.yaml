_target_: physioad.models.mscred.Mscred
filters: 8
normalisation: minmax
epochs: 5
batch_size: 64
learning_rate: 5e-3
