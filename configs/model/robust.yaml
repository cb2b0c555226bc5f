# Physiological descriptors, judged by robust statistics. See docs/robust.md.
_target_: physioad.models.robust.Robust
features: descriptors
directions: {} # a channel, type or measure: up, down, excess, either or ignore
kept_share: 0.75 # the share of training windows that a pattern's covariance rests on
batch_size: 256
