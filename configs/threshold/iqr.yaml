_target_: physioad.evaluation.thresholds.iqr.Iqr
factor: 1.5
fit_on: validation
