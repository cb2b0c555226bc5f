title: Heat pain from EDA, as a smoke test
text: |
  Three subjects of Spacetop (Jung et al.) under 12 heat stimuli each. The windows are the 5.5 s
  before each published onset, and 3 to 8.5 s after it. This shows that the detectors of
  [the pain thesis](papers/pain.md) run on real EDA. It is far too small to rank them, and an
  interval over three subjects means little. Some windows before the heat hold an abrupt step
  in the EDA, which the matrix profile scores highly. No setting was chosen on these figures.
tables:
  - title: Across subjects
    arguments: data=folder data.root=DATA/heat-pain view=pain protocol=loso threshold=karch
    scope: subject_mean
    columns: [auroc, accuracy, precision, recall]
    text: Each fold trains on one subject, and sets its threshold on another.
    after: |
      PolyFit is below chance. In two of the three subjects, the EDA strays further from its first
      value before the heat than during it.
    runs:
      - {folder: pain/argmax, arguments: model=argmax}
      - {folder: pain/polyfit, arguments: model=polyfit view.trim_s=1.95}
      - {folder: pain/conv_ae, arguments: model=conv_ae_eda view.rate_hz=32 view.trim_s=2.75}
      - folder: pain/isolation_forest
        arguments: model=isolation_forest_pain data.contamination=natural
      - folder: pain/random_forest
        arguments: model=random_forest_ranked data.contamination=natural
  - title: Within each subject
    arguments: >-
      data=folder data.root=DATA/heat-pain view.seconds=5.5 protocol=within_subject_trials
      threshold=karch
    scope: subject_mean
    columns: [auroc, accuracy, precision, recall]
    runs:
      - {folder: pain/matrix_profile, arguments: model=matrix_profile}
      - folder: pain/isolation_forest_within
        arguments: view=pain model=isolation_forest_pain_within data.contamination=natural
