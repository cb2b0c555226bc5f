_target_: physioad.evaluation.thresholds.pythresh.PyThresh
method: karch
fit_on: validation
