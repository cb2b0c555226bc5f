# The choices of `method=`: the rows of the pain thesis's Tables 6.2 and 6.4. Each names a detector
# in configs/model, and adds the view and data settings of its row. It holds no detector setting.
argmax_eda: {model: argmax, view: {channels: [eda]}}
isolation_forest_eda: {model: isolation_forest_pain, view: {channels: [eda]}, data: &natural {contamination: natural}}
isolation_forest_ecg: {model: isolation_forest_pain, view: {channels: [ecg]}, data: *natural}
isolation_forest_emg: {model: isolation_forest_pain, view: {channels: [emg]}, data: *natural}
random_forest_eda: {model: random_forest_ranked, view: {channels: [eda]}, data: *natural}

polyfit_eda:
  model: polyfit
  view: {channels: [eda], rate_hz: 512, trim_s: 1.953125}
  cleaning: {share: 0.5}
conv_ae_eda:
  model: conv_ae_eda
  view: {channels: [eda], rate_hz: 32, trim_s: 2.75}
  cleaning: {share: 0.25}
conv_ae_ecg:
  model: conv_ae_ecg
  view: {channels: [ecg], rate_hz: 256, trim_s: 1.0}
  cleaning: {share: 0.25}
conv_ae_emg:
  model: conv_ae_emg
  view: {channels: [emg], rate_hz: 128, envelope: true}
  cleaning: {share: 0.25}
conv_ae_multi:
  model: conv_ae_multi
  view: {channels: [eda, ecg, emg], rate_hz: 256, trim_s: 1.0, envelope: true}
  cleaning: {share: 0.25}
