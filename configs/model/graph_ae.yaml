_target_: physioad.models.graph_ae.GraphAutoencoderDetector
interval: 100  # samples for each graph
width: 32
neighbours: 3
normalisation: window
epochs: 30
patience: 10
batch_size: 8
learning_rate: 0.005
weight_decay: 0.005
schedule: cosine
gradient_clip: 1.0
