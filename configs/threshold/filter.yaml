_target_: physioad.evaluation.thresholds.pythresh.PyThresh
method: filter
fit_on: validation
