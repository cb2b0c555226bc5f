# Tables 4.2 and 5.2 of the pain thesis. method=conv_ae_ecg adds its view and cleaning.
defaults: [conv_ae, _self_]
widths: [16, 32, 32, 64, 128, 128]
kernel: 11
latent: 64
activation: relu
ecg_noise: 0.1
epochs: 150
patience: null
batch_size: 128
learning_rate: 0.001
