# @package _global_
defaults:
  - override /model: conv_ae_emg

view: {channels: [emg], rate_hz: 128, envelope: true}
cleaning: {share: 0.25}
