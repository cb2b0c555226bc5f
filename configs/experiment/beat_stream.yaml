# @package _global_
# Ectopic beats in MIT-BIH, found as a stream would find them: data.root holds the records.
defaults:
  - override /data: mitdb
  - override /view: beats_personal
  - override /model: cascade_fused
  - override /protocol: kfold

trainer:
  # A person's beats are much alike, so an epoch takes a random few thousand of them.
  limit_train_batches: 50
  limit_val_batches: 10
