_target_: physioad.models.usad.Usad
width: 64
latent: 8
alpha: 0.5
max_opposition: 0.4 # the paper has no limit, which is 1
epochs: 15
batch_size: 64
learning_rate: 1e-3
