_target_: physioad.models.isolation_forest.IsolationForestDetector
trees: 100
samples: 256  # for each tree; below 1, a share of the training windows
feature_share: 1.0  # for each tree
features: null  # a feature set; null takes the flattened window
top_features: null  # a number or auto; ranks the features with labels
normalisation: standard
