defaults:
  - _self_
  - data: simulated
  - view: raw
  - model: conv_ae
  - protocol: loso
  - threshold: percentile
  - trainer: auto
  - logger: csv
  - callbacks: none
  - model@cleaning.judge: null
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0  # weights, batch order and the choice of contaminating windows; protocol.seed splits
output: null  # the run folder, or in a sweep the folder of runs; null derives it from the config
fold: null  # run one fold only, by number or by name
jobs: 1  # folds that run at once on this machine
score: null  # judge by one of the detector's score variants instead of its main score

data:
  root: null
  contamination: 0.0  # share of anomalous windows in training and validation, or natural
  anomaly_kinds: null  # contaminate with this many kinds only, the commonest first
  train_kinds: null  # patterns such as [rest, phasic*]; other kinds leave training and validation
  test_kinds: null
  drop_poor_quality: null  # true keeps windows with sensor trouble out of fitting and the threshold
  masking: ${oc.select:model.default_masking,null}  # randm, randbm or bom
  mask_share: 0.25  # of each window's length
  batch_size: null  # null takes model.batch_size
  num_workers: 0
  strict: false  # stop at an unreadable file instead of skipping it
  cache: null  # null takes $PHYSIOAD_CACHE, or else ~/.cache/physioad

cleaning:
  share: 0.0  # of the training windows to drop: those that the judge scores highest
  per_subject: false  # fit the judge, and drop the share, within each subject

evaluation:
  resamples: 1000  # for the bootstrap over subjects
  point_adjusted: false  # also give point-adjusted F1, beside that of random scores
  buffer_s: 60.0  # the widest tolerance around an event in VUS-PR and VUS-ROC

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    subdir: .jobs
  job:
    chdir: false
  help:
    template: |
      Fit and score every fold of a study, print the table and write the run.

        physioad train [GROUP=CHOICE ...] [KEY=VALUE ...]
        physioad train experiment=wrist_stress data.root=DIR model=isolation_forest
        physioad train -m data.masking=randm,bom data.contamination=0,0.2    (a sweep)

      == Groups and their choices ==
      $APP_CONFIG_GROUPS
      The pain experiments also take method=, whose choices are in configs/pain_methods.yaml.

      == Keys and their values ==
      $CONFIG
