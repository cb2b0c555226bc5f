_target_: physioad.models.tadgan.Tadgan
width: 16
latent: 8
critic_steps: 5
epochs: 4
batch_size: 64
learning_rate: 5e-3
