# Detectors combined by calibrated rank. Swap one with model@model.members.second=tsadc,
# and add one with +model@model.members.third=isolation_forest.
defaults:
  - /model@members.first: robust
  - /model@members.second: conv_ae
  - _self_

_target_: physioad.models.ensemble.Ensemble
combine: mean # or max
weights: {} # by member; 1 where none is given
