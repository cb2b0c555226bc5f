defaults: [loso, _self_]
validation_share: 0.0
