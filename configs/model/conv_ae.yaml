_target_: physioad.models.conv_ae.ConvAutoencoderDetector
widths: [16, 32, 32]
kernel: 7
compression: 16.0
normalisation: standard
epochs: 30
patience: 5
batch_size: 32
learning_rate: 0.002
weight_decay: 0.0
latent: null  # the code's width, instead of compression
dense: false  # one code for the whole window, not one for each remaining time step
activation: gelu  # or relu
ecg_noise: 0.0  # the largest deviation of the noise that ECG gets in training
