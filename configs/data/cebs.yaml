_target_: physioad.data.datasets.cebs.sources
download: false
usual: {seconds: 5, rate_hz: 125, channels: [II]}
