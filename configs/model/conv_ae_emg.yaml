defaults: [conv_ae_ecg, _self_]
widths: [8, 16, 16, 32, 64, 128]
latent: 2
epochs: 16
