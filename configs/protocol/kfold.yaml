_target_: physioad.data.protocols.kfold
folds: 5
validation_share: 0.2
seed: 0
