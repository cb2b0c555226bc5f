_target_: physioad.data.views.pain.PainView
seconds: ${oc.select:data.usual.seconds,5.5}
step_s: null  # null means no overlap
rate_hz: ${oc.select:data.usual.rate_hz,null}
channels: ${oc.select:data.usual.channels,null}
filters: {ecg: [0.1, 250], emg: [20, 250]}
smoothing_s: 0.05  # the Gaussian's deviation, for EDA and the EMG envelope
envelope: false
trim_s: 0.0  # dropped from the start of each window
baseline_s: 0.0
baseline_scale: false
max_missing_share: 0.25
