# @package _global_
# TSAD-C at the paper's size on DOD-H. As in the paper, the threshold uses validation labels.
defaults:
  - override /data: dodh
  - override /view: raw
  - override /model: tsadc_dodh
  - override /protocol: split
  - override /threshold: best_f1

data:
  contamination: 0.2
  mask_share: 0.32
