# The stress paper's fine-tuning of the authors' checkpoint, which is downloaded once.
defaults: [units, _self_]
width: 128
weights: https://github.com/mims-harvard/UniTS/releases/download/ckpt/units_x128_pretrain_checkpoint.pth
epochs: 20
patience: null
learning_rate: 5e-4
decay: 0.5
