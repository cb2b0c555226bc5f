_target_: physioad.data.protocols.loso
validation_share: 0.2
seed: 0
