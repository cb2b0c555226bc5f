_target_: physioad.data.datasets.mahnob.sources
max_valence: 1  # ratings from 1 to this are anomalous
usual: {seconds: 10, rate_hz: 128, channels: [ECG]}
