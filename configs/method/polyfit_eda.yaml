# @package _global_
defaults:
  - override /model: polyfit

view: {channels: [eda], rate_hz: 512, trim_s: 1.953125}
cleaning: {share: 0.5}
