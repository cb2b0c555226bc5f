# @package _global_
defaults:
  - wrist_stress
  - _self_

view:
  measures: [hr, rmssd]
