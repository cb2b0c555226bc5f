_target_: physioad.data.datasets.sleep_edf.sources
download: false
records: SC  # how the names begin: SC, ST, or a list such as [SC400, SC401]
normal: [N3]
anomalous: [wake, REM]
usual:
  seconds: 30
  rate_hz: 100
  channels: [EEG Fpz-Cz, EEG Pz-Oz, EOG horizontal]
