defaults: [random_forest, _self_]
top_features: auto
