_target_: physioad.data.views.vitals.VitalsView
seconds: 60.0  # each value is measured over this long
step_s: 10.0
steps: 5  # values in a window
measures: null  # null takes those of hr, rmssd, eda_level and eda_activity that the data allows;
                # eda_trend and movement come on request
heart: null  # a channel's name; null prefers ECG, RR intervals, PPG, pulse intervals, a device's HR
eda: null
spectral: null  # true takes a PPG's hr from its spectrum, which movement disturbs less
baseline_s: 0.0  # values relative to each subject's first seconds, which are then not tested
baseline_scale: false
max_missing_share: 0.25
