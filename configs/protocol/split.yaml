_target_: physioad.data.protocols.split
official: true  # use the data set's own split where it has one
test_share: 0.2
validation_share: 0.2
seed: 0
