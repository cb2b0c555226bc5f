_target_: physioad.data.datasets.simulated.sources
subjects: 10
trials: 60
trial_s: 5.5
rate_hz: 256.0
seed: 0
usual:
  seconds: 5.5
  rate_hz: 64
