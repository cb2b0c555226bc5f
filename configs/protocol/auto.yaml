# Every window is tested once, with any number of subjects.
_target_: physioad.data.protocols.auto
folds: 5
validation_share: 0.2
seed: 0
