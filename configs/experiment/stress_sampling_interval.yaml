# @package _global_
# The stress paper's Figure 5: vitals taken every 10 to 60 s.
defaults:
  - wrist_stress_hrv
  - override /model: units_stress
  - override /protocol: kfold
  - _self_

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      view.step_s: 10,20,30,40,50,60
