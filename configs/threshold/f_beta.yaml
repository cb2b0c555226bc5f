_target_: physioad.evaluation.thresholds.curves.FBeta
beta: 1.0  # above 1 favours recall
fit_on: validation
