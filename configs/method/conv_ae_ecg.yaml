# @package _global_
defaults:
  - override /model: conv_ae_ecg

view: {channels: [ecg], rate_hz: 256, trim_s: 1.0}
cleaning: {share: 0.25}
