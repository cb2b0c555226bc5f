_target_: physioad.models.omni_anomaly.OmniAnomaly
width: 32
latent: 3
flows: 4
epochs: 10
batch_size: 64
learning_rate: 3e-3
gradient_clip: 10
