defaults: [percentile, _self_]
percentile: 75.0
