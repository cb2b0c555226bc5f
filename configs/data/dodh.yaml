_target_: physioad.data.datasets.dodh.sources
normal: [N3]
anomalous: [wake, REM]
usual: {seconds: 30, rate_hz: 250}
