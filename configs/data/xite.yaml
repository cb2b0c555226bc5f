_target_: physioad.data.datasets.xite.sources
domain: thermal  # or electric
levels: [3]  # the pain levels that count as anomalous; 3 is the tolerance
exclude: [S014, S024, S028, S030, S059]
usual: {seconds: 4, rate_hz: 1000, channels: [corrugator, zygomaticus, trapezius, eda, ecg]}
