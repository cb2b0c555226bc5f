# @package _global_
# TSAD-C's third ablation: the share of anomalous windows in training and validation.
defaults:
  - override /data: chapman
  - override /view: raw
  - override /model: tsadc_cover
  - override /protocol: split
  - override /threshold: percentile_80

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: tsadc_cover,tsadc,s4_ae
      data.contamination: 0,0.05,0.1,0.2,0.3
