_target_: physioad.data.datasets.tusz.sources
# TSAD-C's focal and generalised seizures; files with binary annotations call every type seiz.
train_kinds: [background, fnsz, gnsz, seiz]
test_kinds: [background, fnsz, gnsz, seiz]
usual:
  seconds: 60
  rate_hz: 200
  channels: [FP1, FP2, F3, F4, C3, C4, P3, P4, O1, O2, F7, F8, T3, T4, T5, T6, FZ, CZ, PZ]
