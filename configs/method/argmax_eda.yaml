# @package _global_
defaults:
  - override /model: argmax

view: {channels: [eda]}
