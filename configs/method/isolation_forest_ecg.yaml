# @package _global_
defaults:
  - override /model: isolation_forest_pain

view: {channels: [ecg]}
data: {contamination: natural}
