_target_: physioad.evaluation.thresholds.labelled.BestF1
fit_on: validation
