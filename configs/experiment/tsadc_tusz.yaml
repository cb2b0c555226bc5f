# @package _global_
# TSAD-C at the paper's size on TUSZ. As in the paper, the threshold uses validation labels.
defaults:
  - override /data: tusz
  - override /view: raw
  - override /model: tsadc_tusz
  - override /protocol: split
  - override /threshold: best_f1

data:
  contamination: 0.17
  mask_share: 0.4
