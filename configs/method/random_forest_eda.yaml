# @package _global_
defaults:
  - override /model: random_forest_ranked

view: {channels: [eda]}
data: {contamination: natural}
