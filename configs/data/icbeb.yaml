_target_: physioad.data.datasets.icbeb.sources
download: false
pad_s: ${oc.select:view.seconds,0}  # zeros fill a record that is shorter than one window
usual:
  seconds: 60
  rate_hz: 100
  channels: [I, II, III, aVR, aVL, aVF, V1, V2, V3, V4, V5, V6]
