# @package _global_
# Stress from an Empatica E4 wristband: data.root holds the exports and a manifest.csv.
defaults:
  - override /data: folder
  - override /view: vitals
  - override /protocol: loso
  - override /threshold: percentile_97

view:
  measures: [hr, rmssd, eda_level, eda_activity]
  baseline_s: 300.0
