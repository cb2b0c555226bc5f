defaults: [conv_ae_ecg, _self_]
widths: [8, 16, 32]
kernel: 3
latent: 1
dense: true
epochs: 100
