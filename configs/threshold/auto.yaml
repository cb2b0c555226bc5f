_target_: physioad.evaluation.thresholds.percentile.Percentile
percentile: 95.0
lower_percentile: null
fit_on: validation  # training, validation or both
