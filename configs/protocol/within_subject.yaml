_target_: physioad.data.protocols.within_subject
test_share: 0.5
folds: null  # test each of this many parts in turn, instead of one test_share
shuffle: false
validation_share: 0.2
seed: 0
