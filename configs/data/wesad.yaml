_target_: physioad.data.datasets.wesad.sources
device: chest  # or wrist
usual: {seconds: 10, rate_hz: 64}
