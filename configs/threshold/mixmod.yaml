_target_: physioad.evaluation.thresholds.pythresh.PyThresh
method: mixmod
fit_on: validation
