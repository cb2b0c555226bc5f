# The paper's size: the authors' settings for TUSZ.
defaults: [tsadc, _self_]
state_size: 64
checkpointing: true
denoiser: {width: 256, blocks: 8, step_width: 128, patch: 1}
mask_period: 6000  # the authors mask each half of the window
prediction: noise
sampling_steps: null
dependency: {width: 128, layers: 4, graph_layers: 2, patch: 1, interval: 2000, dropout: 0.1}
epochs: 100
patience: 20
learning_rate: 0.0008
warmup_epochs: 5
gradient_clip: null
