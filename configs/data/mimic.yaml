_target_: physioad.data.datasets.mimic.sources
usual: {seconds: 10, rate_hz: 125, channels: [II]}
