# @package _global_
# True against false ICU alarms, from the ECG alone and with the PPG beside it.
defaults:
  - override /data: challenge2015
  - override /view: beats_personal
  - override /model: beat_distance
  - override /protocol: kfold

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      view.ppg: auto,null
