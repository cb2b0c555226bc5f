# @package _global_
defaults:
  - override /model: conv_ae_multi

view: {channels: [eda, ecg, emg], rate_hz: 256, trim_s: 1.0, envelope: true}
cleaning: {share: 0.25}
