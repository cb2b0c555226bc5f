# @package _global_
# Table 6.3 of the pain thesis: an isolation forest within each subject of BioVid.
defaults:
  - override /data: biovid
  - override /view: pain
  - override /model: isolation_forest_pain_within
  - override /protocol: within_subject_trials
  - override /threshold: youden

data:
  contamination: natural

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      view.channels: "[eda],[ecg],[emg]"
      threshold: youden,karch
