# @package _global_
# TSAD-C at the paper's size on ICBEB. As in the paper, the threshold uses validation labels.
defaults:
  - override /data: icbeb
  - override /view: raw
  - override /model: tsadc_icbeb
  - override /protocol: split
  - override /threshold: best_f1

data:
  contamination: 0.2
  mask_share: 0.4
