defaults: [percentile_97, _self_]
lower_percentile: 3.0
