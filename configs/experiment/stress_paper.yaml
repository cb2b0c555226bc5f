# @package _global_
# The stress paper's UniTS row. For its other data sets add data=dreamer or data=mahnob.
defaults:
  - override /data: wesad
  - override /view: vitals
  - override /model: units_paper
  - override /protocol: kfold
  - override /threshold: two_sided

view:
  measures: [hr, rmssd]
  seconds: 60.0
  step_s: 10.0
  steps: 5
