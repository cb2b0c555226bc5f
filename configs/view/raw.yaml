_target_: physioad.data.views.raw.RawView
seconds: ${oc.select:data.usual.seconds,10.0}
step_s: null  # null means no overlap
least_seconds: null  # a shorter stretch than `seconds` is kept if it lasts this long
rate_hz: ${oc.select:data.usual.rate_hz,null}  # null takes the fastest channel's rate
channels: ${oc.select:data.usual.channels,null}  # names or types; null takes all
filters:  # [low, high] in Hz for each channel type; either edge may be null
  ecg: null
  ppg: null
  eda: null
  emg: null
  eeg: null
baseline_s: 0.0  # values relative to each subject's first seconds, which are then not tested
baseline_scale: false
max_missing_share: 0.25
