_target_: physioad.data.datasets.noneeg.sources
download: false
usual: {seconds: 30, rate_hz: 1, channels: [HR, EDA, TEMP]}
