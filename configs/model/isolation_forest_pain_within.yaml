defaults: [isolation_forest_pain, _self_]
trees: 120
samples: 0.5
feature_share: 0.7
