_target_: physioad.models.units.Units
width: 32
weights: null # a file, run folder or URL; null trains from scratch
tuning: full # or prompt
keep_level: false
scoring: reconstruction # or masked, forecast
directions: {} # a channel or type: up, down or either
dropout: 0.0
epochs: 3
batch_size: 64
learning_rate: 2e-3
weight_decay: 5e-6
schedule: exponential
decay: 0.5
gradient_clip: 100
