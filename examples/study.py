"""Run every fold of a study from Python, at two contaminations, and compare the figures.

Further arguments are overrides, such as: experiment=ecg_12lead data.root=DIR
"""

import sys

import physioad

for share in (0.0, 0.2):
    overrides = ["model=isolation_forest", "protocol=kfold", f"data.contamination={share}"]
    study = physioad.run_study(*overrides, *sys.argv[1:])
    low, high = study.metrics["intervals"]["pooled"]["auroc"]
    print(f"{share:.0%}: AUROC {study.metrics['pooled']['auroc']:.3f} ({low:.3f} to {high:.3f})")
    print(f"{study.scores.flagged.sum()} of {len(study.scores)} flagged; see {study.path}")
