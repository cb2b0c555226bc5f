from functools import partial

import pytest
import torch
from sklearn.metrics import roc_auc_score

from physioad.models.graph_ae import GraphAutoencoderDetector
from physioad.models.graphs4mer_ae import GraphS4merAutoencoderDetector
from physioad.models.sequence_ae import SequenceAutoencoderDetector
from physioad.models.sequence_classifiers import (
    GraphS4merClassifier,
    SequenceClassifier,
    TemporalGraphClassifier,
)
from support.detectors import layout_of
from support.rhythms import batch_of, rhythm, trained

SMALL = {"width": 8, "layers": 1, "patch": 8}
BASELINES = {
    "lstm_ae": partial(SequenceAutoencoderDetector, cell="lstm", piece=16, **SMALL),
    "s4_ae": partial(SequenceAutoencoderDetector, cell="s4", piece=16, **SMALL),
    "graph_ae": partial(GraphAutoencoderDetector, interval=16, width=8),
    "graphs4mer_ae": partial(GraphS4merAutoencoderDetector, dependency=SMALL),
    "lstm_classifier": partial(SequenceClassifier, cell="lstm", **SMALL),
    "s4_classifier": partial(SequenceClassifier, cell="s4", **SMALL),
    "tgnn_classifier": partial(TemporalGraphClassifier, **SMALL),
    "graphs4mer_classifier": partial(GraphS4merClassifier, dependency=SMALL),
}


def mixture():
    """Half the windows have a faster rhythm of the same power, which only training can tell."""
    signal = torch.cat([rhythm(16), rhythm(16, length=192)[..., ::3]])
    return batch_of(signal, label=(torch.arange(32) >= 16).long())


@pytest.mark.parametrize("name", BASELINES)
def test_each_learns_a_rhythm(name):
    torch.manual_seed(0)
    detector = BASELINES[name](layout_of(torch.empty(1, 3, 64)), learning_rate=0.02)
    trained(detector, lambda _: mixture() if detector.uses_labels else batch_of(rhythm(16)), 60)
    batch = mixture()
    assert roc_auc_score(batch.label, detector.score(batch._replace(label=None)).score) > 0.95


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize(("channels", "length"), [(1, 5), (2, 37)])
def test_each_trains_every_parameter_at_any_shape_in_mixed_precision(name, channels, length):
    detector = BASELINES[name](layout_of(torch.empty(1, channels, length)))
    with torch.autocast("cpu", torch.bfloat16):
        loss = detector.loss(batch_of(rhythm(2, channels, length), label=torch.tensor([0, 1])))
    (sum(loss.values()) if isinstance(loss, dict) else loss).backward()
    assert all(parameter.grad.isfinite().all() for parameter in detector.parameters())
