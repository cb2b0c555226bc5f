title: No labels and no settings
text: |
  Every choice here is made by rule, and labels serve only to judge. **All of these data
  [informed the design](auto.md#what-the-design-has-seen)**, so expect less on other studies.
tables:
  - title: A folder as it comes, with experiment=auto
    figures: auto_figures.studies
    method: >
      Pooled over the test windows of five folds. FPR is the false-positive rate. The best F1 is that
      of any threshold on the same scores. "Anomalous" is the true share of the test windows, beside
      the rule's estimate. The last column is from a second run with `data.contamination=0`, which
      learns from the normal windows alone.
    after: >
      `cinc2017` and `bonn` do not say whom a record is from, so one person may be on two sides of a
      fold. In `eegmat` rest always comes first, so drift since the baseline helps any detector.
      **With its ten subjects, the limit of 5% on clean data is missed.** On its rest files alone, four
      values of `protocol.seed` flag 5%, 13%, 21% and 23%, since a few subjects drift far from their
      baseline. On the whole set they give shares of 0.68 to 0.79, at an FPR of 0.11 to 0.13.
      In `stress-predict` the stressed scores blend into the calm ones, so few are flagged.
  - title: Scanning a Holter record
    figures: scan_heart.figures
    method: >
      Whole `mitdb` files with both leads. A beat that is missed or unscorable counts as a score of 0
      and no flag. The AUROC is of ectopic against normal beats, in each record with five or more.
    after: >
      The rules were set on the second row's records, and then revised with all in view. Before that,
      the third row's gave an AUROC of 0.979, and flagged 93% of supraventricular, 99% of ventricular
      and 2.9% of normal beats. No other Holter set was at hand.
  - title: Scanning a list of beat intervals
    figures: scan_heart.interval_figures
    method: >
      The intervals between the annotated beats of the same `mitdb` records, and nothing else. They
      are judged as above. A device's list also has missed and false beats, which these lack.
    after: >
      **Timing alone misses two in five ventricular beats**: those that are hardly early, and
      those in atrial fibrillation or among many others. The rules are those for the ECG, with
      [four changes](beat-intervals.md#scan) made with all 22 records in view, so neither half is a test.
  - title: Scanning a wristband or an EEG
    figures: auto_figures.scans
    method: >
      Means over recordings. A wristband file is scanned whole, and judged on its labelled windows.
      The EEG recordings are **joined**, not continuous: each is 20 segments of one seizure-free
      `bonn` set and 2 seizure segments, from several people, in random order. Windows across a join
      are left out. The last column scans a wristband's longest calm stretch alone, or the 20 segments.
    after: Both wristband sets guided the threshold for vitals, and `bonn` that for descriptors.
  - title: Scanning a signal of unknown type
    figures: scan_discords.figures
    method: >
      Series of `ucr`, each copied to a neutral name. One is found if its highest score after the
      normal part lies within 100 samples of the anomaly. The plain matrix profile has the same period.
    after: >
      The series that the design did not see are of the same kinds as those that it did, and 28 of
      the 52 are distorted copies of others. Expect less on other signals.
  - title: Recalibrating on another study
    figures: recalibration.figures
    method: >
      Shares of windows flagged in whole files, without and with `detect --recalibrate`. The wristband
      models are trained on `wesad-wrist` with `experiment=wrist_stress`, or `auto` with
      `experiment=auto`. Held-out figures are over three folds. The warning is that without the flag.
    after: These recordings guided the rule's constants, with every model but `auto`.
  - title: Warning of an inverted ECG
    figures: polarity.figures
    method: >
      Shares of records that get the warning from `Monitor.score`, as published and with every lead
      negated. Records are cut to their first minute. "By name" is a checkpoint that does not know its
      leads' directions, which is also how `scan` judges. "By training" is one fitted to every other
      record, and both are tried on the rest. The detector is `zscore` with no threshold, so its
      scores give no help.
    after: >
      Some `cinc2017` records are truly upside down, and none is labelled so: its first column is no
      false-alarm rate. V1 points either way, and is not judged. All three sets guided the
      [rule's](recalibration.md#polarity) constants, and the choice of leads.
