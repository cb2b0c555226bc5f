# @package _global_
# Table 6.4 of the pain thesis: PolyFit and the autoencoders, on cleaned training sets of BioVid.
defaults:
  - /method: polyfit_eda
  - override /data: biovid
  - override /view: pain
  - override /model@cleaning.judge: matrix_profile
  - override /protocol: loso
  - override /threshold: youden

cleaning:
  per_subject: true

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: polyfit_eda,conv_ae_eda,conv_ae_ecg,conv_ae_emg,conv_ae_multi
