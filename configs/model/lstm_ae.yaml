_target_: physioad.models.sequence_ae.SequenceAutoencoderDetector
cell: lstm
width: 64
layers: 1
patch: 10
piece: 50  # samples for each code
normalisation: window
epochs: 30
patience: 10
batch_size: 8
learning_rate: 0.005
weight_decay: 0.005
schedule: cosine
gradient_clip: 1.0
