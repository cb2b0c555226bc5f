title: The robust detector, ensembles and alarm budgets
text: |
  `model=robust` has the same defaults in every table, and no threshold here uses a label.
  [What its design has seen](robust.md#what-the-design-has-seen) says which of these data shaped it:
  the Chapman and WESAD figures are not an independent test, and those on Non-EEG and MIT-BIH are.
tables:
  - title: 12-lead ECG, with and without anomalies in training
    arguments: experiment=ecg_12lead data.root=DATA/chapman
    scope: pooled
    runs:
      - {folder: robust/ecg, arguments: model=robust}
      - {folder: robust/ecg-clean, arguments: model=robust data.contamination=0}
      - folder: robust/ecg-ensemble
        label: robust with conv_ae
        arguments: model=ensemble
        variants: [second_alone]
    after: >
      Adding the autoencoder does not help. Of the 252 abnormal records, 177 are atrial fibrillation,
      the easiest kind; without them the first run's AUROC is 0.92. It is lowest for first-degree AV
      block (0.90, 33 records) and ST elevation (0.72, 7 records).
  - title: Wristband stress from all three vitals
    arguments: experiment=wrist_stress data.root=DATA/wesad-wrist
    scope: subject_mean
    columns: [auroc, average_precision, f1, {Pooled F1: pooled.f1}, false_positive_rate]
    runs:
      - {folder: robust/wrist, arguments: model=robust}
  - title: Wristband stress from HR and RMSSD
    arguments: experiment=wrist_stress_hrv data.root=DATA/wesad-wrist
    scope: subject_mean
    text: >
      The first row expects wrist RMSSD to rise, which it does here, most likely through movement and
      speech. HR alone is the figure that does not lean on that.
    runs:
      - {folder: robust/hrv, arguments: model=robust, variants: [hr_alone]}
      - {folder: robust/hrv-either, arguments: model=robust +model.directions.rmssd=either}
  - title: Milder stress (Non-EEG, Birjandtalab et al.)
    arguments: data=noneeg data.root=DATA/noneeg view=vitals view.baseline_s=120 threshold=percentile_97
    scope: subject_mean
    runs:
      - {folder: robust/noneeg, arguments: model=robust}
      - {folder: robust/noneeg-isolation_forest, arguments: model=isolation_forest}
  - title: Ectopic beats (MIT-BIH, Moody and Mark)
    arguments: data=mitdb data.root=DATA/mitdb view=beats_personal protocol=kfold data.contamination=natural
    scope: subject_mean
    text: The beats are detected, not taken from the annotations.
    runs:
      - {folder: robust/mitdb, arguments: model=robust}
  - title: A false-alarm budget on the wristband
    arguments: experiment=wrist_stress data.root=DATA/wesad-wrist threshold=conformal
    scope: pooled
    text: The promise is 5% of normal windows, unless the row says otherwise. Three subjects calibrate each fold.
    columns:
      - false_positive_rate
      - {False alarms an hour: continuous.detector.false_alarms_per_hour}
      - {Event recall: continuous.detector.event_recall}
      - {Delay (s): continuous.detector.detection_delay_s}
      - {VUS-PR: continuous.detector.vus_pr}
      - {VUS-PR of random scores: continuous.random.vus_pr}
    runs:
      - {folder: robust/wrist-conformal, arguments: model=robust}
      - {folder: robust/wrist-hourly, arguments: model=robust threshold.alarms_per_hour=2}
      - {folder: robust/wrist-conformal-isolation_forest, arguments: model=isolation_forest}
    after: |
      The promise holds for the pool, not for each person: in the first run, 38% of S16's normal
      windows are flagged, and 11 of the 15 subjects have none flagged. A window spans 100 s, so no
      delay can be shorter.
  - title: A false-alarm budget of 5% on 12-lead ECG
    arguments: experiment=ecg_12lead data.root=DATA/chapman model=robust threshold=conformal
    scope: pooled
    text: Contaminated calibration data keeps the promise at the cost of most detections, and the run says so.
    columns: [false_positive_rate, recall]
    runs:
      - {folder: robust/ecg-conformal-clean, arguments: data.contamination=0}
      - {folder: robust/ecg-conformal, arguments: data.contamination=0.2}
