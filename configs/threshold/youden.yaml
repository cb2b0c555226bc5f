_target_: physioad.evaluation.thresholds.curves.Youden
fit_on: validation
