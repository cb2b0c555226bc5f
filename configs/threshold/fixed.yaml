_target_: physioad.evaluation.thresholds.fixed.Fixed
value: 0.5
