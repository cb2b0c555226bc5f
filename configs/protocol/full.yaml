_target_: physioad.data.protocols.full
validation_share: 0.2
seed: 0
