_target_: physioad.data.datasets.mitdb.sources
lead: MLII
download: false
usual: {seconds: 5, rate_hz: 125}
