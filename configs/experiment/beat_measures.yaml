# @package _global_
# Every measure of the cascade's first stage, on accuracy and time. Nothing is trained.
defaults:
  - override /data: mitdb
  - override /view: beats
  - override /model: beat_measures
  - override /protocol: kfold
