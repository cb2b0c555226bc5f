title: TSAD-C
text: |
  Chapman-Shaoxing 12-lead ECGs (Zheng et al., who also made the labels), on one split by patient
  and with one seed. Every model is at its CPU size, not the paper's. The settings of `tsadc_cover`
  were chosen on patients outside this test set; the baselines were not tuned. Most of the
  anomalies are atrial fibrillation. See [the method and its options](papers/tsadc.md).
tables:
  - title: TSAD-C and its eight baselines at 20% contamination
    arguments: experiment=ecg_12lead protocol=split data.root=DATA/chapman
    runs:
      - {folder: tsadc/tsadc_cover, arguments: model=tsadc_cover, variants: [s1, s2]}
      - {folder: tsadc/tsadc, arguments: model=tsadc, variants: [s1, s2]}
      - {folder: tsadc/lstm_ae, arguments: model=lstm_ae}
      - {folder: tsadc/s4_ae, arguments: model=s4_ae}
      - {folder: tsadc/graph_ae, arguments: model=graph_ae}
      - {folder: tsadc/graphs4mer_ae, arguments: model=graphs4mer_ae}
      - {folder: tsadc/lstm_classifier, arguments: model=lstm_classifier}
      - {folder: tsadc/s4_classifier, arguments: model=s4_classifier}
      - {folder: tsadc/tgnn_classifier, arguments: model=tgnn_classifier}
      - {folder: tsadc/graphs4mer_classifier, arguments: model=graphs4mer_classifier}
    after: |
      At this size the paper's method is close to chance, and well behind two of its own unsupervised
      baselines. Its dependency module copies its input, as `graphs4mer_ae` does.
  - title: Masking and contamination
    arguments: experiment=ecg_12lead protocol=split data.root=DATA/chapman model=tsadc_cover
    columns: [auroc, average_precision]
    runs:
      - {folder: tsadc/bom-0, arguments: data.masking=bom data.contamination=0}
      - {folder: tsadc/bom-0.1, arguments: data.masking=bom data.contamination=0.1}
      - {folder: tsadc/tsadc_cover, arguments: data.masking=bom data.contamination=0.2}
      - {folder: tsadc/randbm-0, arguments: data.masking=randbm data.contamination=0}
      - {folder: tsadc/randbm-0.1, arguments: data.masking=randbm data.contamination=0.1}
      - {folder: tsadc/randbm-0.2, arguments: data.masking=randbm data.contamination=0.2}
      - {folder: tsadc/randm-0, arguments: data.masking=randm data.contamination=0}
      - {folder: tsadc/randm-0.1, arguments: data.masking=randm data.contamination=0.1}
      - {folder: tsadc/randm-0.2, arguments: data.masking=randm data.contamination=0.2}
    after: |
      From 0 to 20% contamination, the default `bom` loses under 0.02 of AUROC and the other two about
      0.05. One split and one seed cannot resolve differences that small. `bom` is far ahead, most
      likely because under the others a gap can be filled from the remaining leads.
  - title: The strided sampler against the full chain
    text: |
      Both are near chance here, so their agreement is weak evidence.
      [The benchmarks](benchmarks.md) compare them on simulated signals that the model can learn.
    arguments: experiment=ecg_12lead protocol=split data.root=DATA/chapman model=tsadc
    columns: [auroc, average_precision]
    runs:
      - {folder: tsadc/tsadc, arguments: model.sampling_steps=10, variants: [s1]}
      - {folder: tsadc/tsadc_full_chain, arguments: model.sampling_steps=null, variants: [s1]}
