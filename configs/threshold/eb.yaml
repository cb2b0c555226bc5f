_target_: physioad.evaluation.thresholds.pythresh.PyThresh
method: eb
fit_on: validation
