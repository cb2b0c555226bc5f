_target_: physioad.data.views.vitals.VitalsView
seconds: 60.0  # each value is measured over this long
step_s: 10.0
steps: 5  # values in a window
measures: null  # of hr, rmssd, eda_level, eda_activity; null takes all that the data allows
heart: null  # a channel's name; null prefers ECG, then PPG, then a device's HR
eda: null
baseline_s: 0.0  # values relative to each subject's first seconds, which are then not tested
baseline_scale: false
max_missing_share: 0.25
