import pytest

from physioad.data.views.beats import BeatsView
from physioad.data.views.raw import RawView
from support.monitors import write_checkpoint


@pytest.fixture(scope="session")
def beats_checkpoint(tmp_path_factory):
    view = BeatsView(segment="centred", reference="template", measure="euclidean", timing=True)
    path = tmp_path_factory.mktemp("beats") / "model.ckpt"
    return write_checkpoint(path, view, "beat_distance", margin=2)


@pytest.fixture(scope="session")
def raw_checkpoint(tmp_path_factory):
    view = RawView(seconds=4, step_s=2, rate_hz=50)
    path = tmp_path_factory.mktemp("raw") / "model.ckpt"
    return write_checkpoint(path, view, "conv_ae", epochs=1)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes most of a small test's time."""
    monkeypatch.setattr("physioad.monitoring.output.Output._report", lambda self: None)
