# Masked reconstruction on unlabelled windows. Run it with protocol=full.
_target_: physioad.models.units.UnitsPretraining
width: 32
weights: null # continue from these
keep_level: false
dropout: 0.1
epochs: 10
batch_size: 32
learning_rate: 1e-3
weight_decay: 5e-6
schedule: cosine
gradient_clip: 100
