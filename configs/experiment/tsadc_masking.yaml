# @package _global_
# TSAD-C's first ablation: the masking strategy, and the share of the window that it hides.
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
      data.masking: randm,randbm,bom
      data.mask_share: 0.1,0.25,0.5
