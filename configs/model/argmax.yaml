_target_: physioad.models.argmax.ArgMax
normalisation: none
batch_size: 256
