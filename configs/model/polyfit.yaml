_target_: physioad.models.polyfit.PolyFit
normalisation: standard
epochs: 9
patience: null
learning_rate: 0.01
batch_size: 64
