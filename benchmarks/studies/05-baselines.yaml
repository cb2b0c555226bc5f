title: First baselines
text: |
  The convolutional autoencoder and the isolation forest, with their defaults. Wrist RMSSD rises
  under stress in WESAD, most likely through movement and speech, although true RMSSD falls; every
  wristband figure on this page that uses RMSSD leans on that.
tables:
  - title: Wristband stress from HR, RMSSD and EDA
    arguments: experiment=wrist_stress data.root=DATA/wesad-wrist
    scope: subject_mean
    runs:
      - {folder: baselines/wrist-conv_ae, arguments: model=conv_ae}
      - {folder: baselines/wrist-isolation_forest, arguments: model=isolation_forest}
  - title: Wristband stress from HR and RMSSD alone
    arguments: experiment=wrist_stress_hrv data.root=DATA/wesad-wrist
    scope: subject_mean
    runs:
      - {folder: baselines/hrv-conv_ae, arguments: model=conv_ae}
      - {folder: baselines/hrv-isolation_forest, arguments: model=isolation_forest}
  - title: 12-lead ECG at 20% contamination
    arguments: experiment=ecg_12lead data.root=DATA/chapman
    scope: pooled
    text: The record JS01052 is malformed in the published release, and is named and skipped.
    runs:
      - {folder: baselines/ecg-conv_ae, arguments: model=conv_ae}
      - {folder: baselines/ecg-isolation_forest, arguments: model=isolation_forest}
