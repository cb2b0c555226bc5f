_target_: physioad.models.cascade.Cascade
pass_share: 0.05  # of the beats reach the autoencoder; the source tries 0.05, 0.01 and 0.001
calibration: running  # that share of this person's earlier beats, or of the `training` beats
fuse: false  # true adds the autoencoder's error to stage one's suspicion
width: 1.0  # scales the number of filters
epochs: 50
patience: 5
learning_rate: 0.001
batch_size: 64
