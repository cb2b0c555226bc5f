# Both stages count, and a person with many ectopic beats may have more of them passed on.
defaults: [cascade, _self_]
calibration: training
fuse: true
epochs: 3
