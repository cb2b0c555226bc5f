# @package _global_
# Arrhythmia and conduction findings in 10 s of 12-lead ECG, with anomalies in the training data.
defaults:
  - override /data: chapman
  - override /view: raw
  - override /protocol: kfold
  - override /threshold: percentile_80

data:
  contamination: 0.2
