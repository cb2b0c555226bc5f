defaults: [percentile, _self_]
percentile: 80.0
