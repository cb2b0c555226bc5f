# A false-alarm budget, calibrated on the validation subjects.
_target_: physioad.evaluation.thresholds.conformal.Conformal
rate: 0.05 # the share of normal windows that may be flagged
alarms_per_hour: null # replaces `rate`
fit_on: validation
