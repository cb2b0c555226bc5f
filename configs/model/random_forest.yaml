_target_: physioad.models.random_forest.RandomForest
trees: 120
depth: 5
leaf_windows: 2  # the fewest in a leaf
features: pain  # a feature set; null takes the flattened window
top_features: null  # a number or auto; null takes all
normalisation: none
