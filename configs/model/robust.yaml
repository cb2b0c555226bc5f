# Physiological descriptors, judged by robust statistics. See docs/robust.md.
_target_: physioad.models.robust.Robust
features: descriptors
version: null # of the descriptors; null means 2, and 1 is that of release 0.1
directions: {} # a channel, type or measure: up, down, excess, either or ignore
kept_share: 0.75 # the share of training windows that a pattern's covariance rests on
batch_size: 256
