"""A monitor whose evidence in each second is given by a script, so that its events are known."""

from dataclasses import dataclass, replace

import numpy as np

from physioad.data.recording import Channel, Recording
from physioad.data.views.raw import RawView
from physioad.models.evidence import Evidence
from physioad.monitoring.monitor import Monitor

THRESHOLD = 4.0


def noise(duration_s, *names, name="night"):
    samples = np.random.default_rng(0).normal(size=(len(names), 100 * duration_s))
    pairs = zip(names, samples, strict=True)
    return Recording(name, tuple(Channel(*pair, 100.0, "mV", "ecg") for pair in pairs))


def scripted(recording, script, quantities=(), usual=()):
    """`script` maps a second to its context values. The others are 0, or as in `usual`."""
    usual = {"a_z": 0.0} | {name: 0.0 for row in script.values() for name in row} | dict(usual)

    @dataclass(frozen=True, kw_only=True)
    class Scripted(RawView):
        internal_context = tuple(usual)

        def layout(self):
            return replace(super().layout(), context=tuple(usual))

        def context_quantities(self):
            return dict(quantities)

        def cut(self, block, state):
            piece = super().cut(block, state)
            rows = [list((usual | script.get(round(at), {})).values()) for at in piece.start_s]
            return piece._replace(context=np.array(rows))

    view = Scripted(seconds=1).bind(recording)
    detector = Evidence(view.layout())
    detector.deployment.threshold = THRESHOLD
    return Monitor(detector.eval(), view)
