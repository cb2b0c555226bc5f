title: UniTS and its twelve rivals
text: |
  The wristband recordings of WESAD in 5 folds by subject, with one seed. Every network is at its
  CPU size, and the authors' UniTS checkpoint is not used. See [the methods](papers/stress.md).
  The options of `units_level` and `units_stress` were chosen on validation subjects, who are test
  subjects in other folds, and `units_stress` is told which way HR and EDA move. The rivals were not
  tuned, and are told nothing.
tables:
  - title: Pre-training
    text: Masked reconstruction with no labels, first on Non-EEG and then on the vitals of MIT-BIH.
    arguments: model=units_pretrain model.keep_level=true protocol=full data.contamination=natural
    runs:
      - folder: stress/pretrain-noneeg
        hidden: true
        arguments: data=noneeg data.root=DATA/noneeg view.seconds=64
      - folder: stress/pretrained
        hidden: true
        arguments: >-
          data=mitdb data.root=DATA/mitdb view=vitals view.steps=64 model.epochs=3
          model.weights=RUNS/stress/pretrain-noneeg
  - title: The leaderboard
    arguments: >-
      experiment=wrist_stress data.root=DATA/wesad-wrist protocol=kfold
      evaluation.point_adjusted=true
    scope: subject_mean
    control: leaderboard/units_stress
    columns: [auroc, average_precision, f1, {Pooled point-adjusted F1: pooled.point_adjusted_f1}]
    runs:
      - {folder: leaderboard/units_stress, arguments: model=units_stress}
      - folder: leaderboard/units_pretrained
        arguments: model=units_stress model.weights=RUNS/stress/pretrained
      - folder: leaderboard/units_prompt_tuned
        arguments: model=units_stress model.weights=RUNS/stress/pretrained model.tuning=prompt
      - {folder: leaderboard/units_level, arguments: model=units_level}
      - {folder: leaderboard/units, arguments: model=units}
      - {folder: leaderboard/tranad, arguments: model=tranad}
      - {folder: leaderboard/lstm_ndt, arguments: model=lstm_ndt}
      - {folder: leaderboard/cae_m, arguments: model=cae_m}
      - {folder: leaderboard/dagmm, arguments: model=dagmm}
      - {folder: leaderboard/usad, arguments: model=usad}
      - {folder: leaderboard/omni_anomaly, arguments: model=omni_anomaly}
      - {folder: leaderboard/mtad_gat, arguments: model=mtad_gat}
      - {folder: leaderboard/gdn, arguments: model=gdn}
      - {folder: leaderboard/mad_gan, arguments: model=mad_gan}
      - {folder: leaderboard/mscred, arguments: model=mscred}
      - {folder: leaderboard/hypad, arguments: model=hypad}
      - {folder: leaderboard/tadgan, arguments: model=tadgan}
      - {folder: leaderboard/isolation_forest, arguments: model=isolation_forest}
      - {folder: leaderboard/random, arguments: model=random}
    after: |
      What puts UniTS first is the expected direction: without it, as `units_level`, it is among the
      rivals and level with the isolation forest. Pre-training makes no difference that 15 subjects
      can show, and neither does the gap to about half of the rivals.

      **These figures are not comparable with the paper's F1 of 0.79 to 0.86.** That F1 is
      point-adjusted: one flagged step finds a whole episode, which flatters even random scores, as
      the table shows. The authors' code also sets its threshold on training and test scores together,
      and picks the epoch and learning rate by test F1. Here the test subjects are unseen and decide
      nothing in their fold. The inputs differ too: the paper has HR and RMSSD and starts from the
      published weights, while this table adds EDA and a personal baseline.
  - title: What the level is worth, on HR and RMSSD alone
    arguments: experiment=wrist_stress_hrv data.root=DATA/wesad-wrist protocol=kfold
    scope: subject_mean
    columns: [auroc, average_precision]
    runs:
      - {folder: stress/hrv-units, arguments: model=units}
      - {folder: stress/hrv-keep, arguments: model=units model.keep_level=true}
      - {folder: stress/hrv-level, arguments: model=units_level}
      - {folder: stress/hrv-stress, arguments: model=units_stress}
      - {folder: stress/hrv-forecast, arguments: model=units_stress model.scoring=forecast}
      - {folder: stress/hrv-absolute, arguments: model=units_stress view.baseline_s=0}
    after: |
      The published network, in the first row, subtracts each window's mean. Keeping the level gains
      the most, and counting only a rise in HR gains nearly as much again. The last row also tests
      each subject's first 300 s, so its windows differ from the others'.
