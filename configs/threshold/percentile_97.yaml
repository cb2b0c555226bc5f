defaults: [percentile, _self_]
percentile: 97.0
fit_on: training
