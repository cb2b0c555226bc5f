# @package _global_
# Table 6.2 of the pain thesis: detectors on hand-made features, across the subjects of BioVid.
defaults:
  - /method: isolation_forest_eda
  - override /data: biovid
  - override /view: pain
  - override /protocol: loso
  - override /threshold: youden

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: isolation_forest_eda,isolation_forest_ecg,isolation_forest_emg,argmax_eda,random_forest_eda
      threshold: youden,karch,fixed
