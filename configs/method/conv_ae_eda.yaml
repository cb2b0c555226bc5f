# @package _global_
defaults:
  - override /model: conv_ae_eda

view: {channels: [eda], rate_hz: 32, trim_s: 2.75}
cleaning: {share: 0.25}
