# Four folds over each subject's trials. Thresholds are fitted on the training trials.
defaults: [within_subject, _self_]
folds: 4
shuffle: true
validation_share: 0.0
