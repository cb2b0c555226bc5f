# @package _global_
# TSAD-C's second ablation: how many kinds of anomaly contaminate training. All are tested.
defaults:
  - override /data: chapman
  - override /view: raw
  - override /model: tsadc_cover
  - override /protocol: split
  - override /threshold: percentile_80

data:
  contamination: 0.2

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: tsadc_cover,tsadc,s4_ae,s4_classifier
      data.anomaly_kinds: 1,2,3,4,5
