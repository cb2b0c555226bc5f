# Adds the learning rate of each epoch to the fold's losses.csv, and to any logger.
learning_rate:
  _target_: lightning.pytorch.callbacks.LearningRateMonitor
  logging_interval: epoch
