# @package _global_
defaults:
  - override /model: isolation_forest_pain

view: {channels: [eda]}
data: {contamination: natural}
