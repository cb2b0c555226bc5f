"""What the formats with several streams or sensors share: triggers, rates and late starts."""

import re
from dataclasses import replace

from ..channel_names import name_key
from ..recording import Channel
from ..samples import PlacedSamples, joined
from .column_kinds import names_label

TRIGGER = "a trigger channel"

_TRIGGER_NAMES = re.compile(r"(trg|trig|sti|ttl)\d*|status")
_DRIFT_S = 0.1


def is_trigger(name: str) -> bool:
    """Return whether a channel's name says that it holds event codes."""
    return bool(_TRIGGER_NAMES.fullmatch(name_key(name))) or names_label(name)


def plain_rate(measured_hz: float, nominal_hz: float, count: int) -> float:
    """Return the nominal rate, unless `count` samples at it would drift away from other streams."""
    drift_s = abs(count / measured_hz - count / nominal_hz)
    return nominal_hz if drift_s <= max(_DRIFT_S, 0.5 / nominal_hz) else float(f"{measured_hz:.7g}")


def delayed(channel: Channel, start_s: float) -> Channel:
    """Return a channel that starts `start_s` later, after a gap."""
    part = PlacedSamples(round(start_s * channel.rate_hz), len(channel.samples), channel.samples)
    return replace(channel, samples=joined([part]))
