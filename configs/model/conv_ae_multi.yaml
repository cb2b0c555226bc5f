defaults: [conv_ae_ecg, _self_]
widths: [32, 32, 64, 64, 128]
kernel: 5
latent: 8
epochs: 80
