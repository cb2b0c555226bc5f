_target_: physioad.data.datasets.challenge2015.sources
usual: {seconds: 10, rate_hz: 125, channels: [II, PLETH]}
