# @package _global_
# Table 6.1 of the pain thesis: the matrix profile within each subject of BioVid.
defaults:
  - override /data: biovid
  - override /view: raw
  - override /model: matrix_profile
  - override /protocol: within_subject_trials
  - override /threshold: karch

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      view.channels: "[eda],[ecg],[emg],[eda,ecg,emg],[eda,ecg]"
      threshold: percentile_75,karch
