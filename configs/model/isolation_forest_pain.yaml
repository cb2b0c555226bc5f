# Table 5.1 of the pain thesis, across subjects. Needs data.contamination=natural.
defaults: [isolation_forest, _self_]
trees: 50
samples: 0.01
features: pain
top_features: auto
normalisation: none
