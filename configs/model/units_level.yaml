# UniTS for anomalies of level, such as the rise of heart rate under stress.
defaults: [units, _self_]
keep_level: true
scoring: masked
