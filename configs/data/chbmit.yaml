_target_: physioad.data.datasets.chbmit.sources
download: false
records: chb  # how the names begin, or a list such as [chb01, chb02]
usual:
  seconds: 60
  rate_hz: 200
  channels: [FP1-F7, F7-T7, T7-P7, P7-O1, FP1-F3, F3-C3, C3-P3, P3-O1, FP2-F4, F4-C4, C4-P4, P4-O2,
             FP2-F8, F8-T8, T8-P8, P8-O2, FZ-CZ, CZ-PZ]
