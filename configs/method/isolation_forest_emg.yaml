# @package _global_
defaults:
  - override /model: isolation_forest_pain

view: {channels: [emg]}
data: {contamination: natural}
