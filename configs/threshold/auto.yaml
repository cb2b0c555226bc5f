# Flags what lies outside the normal part of the scores, which need not be clean. See docs/auto.md.
_target_: physioad.evaluation.thresholds.auto.Auto
clean_share: 0.035  # the most that is flagged when the scores show no sign of anomalies
fit_on: both
