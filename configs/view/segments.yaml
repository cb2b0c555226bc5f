_target_: physioad.data.views.segments.SegmentView
seconds: 4.0  # of one segment
segments: 14
rate_hz: ${oc.select:data.usual.rate_hz,null}
channels: ${oc.select:data.usual.channels,null}
filters: {ecg: [0.1, 25], emg: [20, 250]}
baseline_s: 0.0
baseline_scale: false
max_missing_share: 0.25
