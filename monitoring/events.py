"""An `Event`: an anomaly or a stretch of sensor trouble, with its description."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

ANOMALY, SENSOR = "anomaly", "sensor"
TROUBLE_WORDS = {"unscorable": "no usable signal", "flat": "flat line"}


@dataclass(frozen=True)
class Deviation:
    """One measure of an event's peak window, and its distance in SDs from its usual value."""

    measure: str
    unit: str
    value: float
    baseline: float
    deviation_sd: float

    def __str__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        return (
            f"{self.measure} {self.value:.3g}{unit} against {self.baseline:.3g}{unit} "
            f"({self.deviation_sd:+.1f} SD)"
        )


@dataclass(frozen=True)
class Event:
    """An anomaly or a stretch of sensor trouble, made of windows that overlap or touch.

    In a sensor event, the attributes from `peak_s` to `descriptors` are NaN or empty.

    Attributes:
        kind: "anomaly" or "sensor".
        start_s, end_s: In seconds from the start of the recording.
        windows: The number of windows in the event.
        flagged_windows: How many of them passed a threshold.
        quality: "ok" for an anomaly. For a sensor event, its worst trouble: "movement",
            "clipping", "flat", "gap" or "unscorable".
        channel: The channel with the largest share, or "" if there are no shares. For a sensor
            event, the channels in trouble, separated by commas.
        peak_s: The start in seconds of the peak window, the one furthest past the threshold.
        score: The peak window's score.
        threshold: The threshold that it passed, upper or lower.
        shares: Each channel's share, from 0 to 1, of what `shares_of` names in the peak window.
        shares_of: "error", or "deviation" if the detector gives no error for each channel.
        deviations: Up to 8 measures of the peak window against the unflagged windows so far, the
            largest first. Each has `measure`, `unit`, `value`, `baseline` and `deviation_sd`. Empty
            until there are 3 such windows.
        descriptors: Up to 3 of the detector's features, with signed contributions at the peak.
        finding: What is seen, such as "fast heart rate" or "flat line". It is no diagnosis.
        reason: One sentence that says why the event was raised, with values and units.
        value, usual, unit: The first figures that `reason` quotes. NaN where it has none.
        signals: The recording's channels that show the event, the clearest first.
    """

    kind: str
    start_s: float
    end_s: float
    windows: int
    flagged_windows: int
    quality: str
    channel: str
    peak_s: float = math.nan
    score: float = math.nan
    threshold: float = math.nan
    shares: dict[str, float] = field(default_factory=dict)
    shares_of: str = ""
    deviations: tuple[Deviation, ...] = ()
    descriptors: dict[str, float] = field(default_factory=dict)
    finding: str = ""
    reason: str = ""
    value: float = field(default=math.nan, compare=False)  # NaN would make equal events unequal
    usual: float = field(default=math.nan, compare=False)
    unit: str = ""
    signals: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        """The event's length in seconds."""
        return round(self.end_s - self.start_s, 6)

    @property
    def score_ratio(self) -> float:
        """The score divided by the threshold, or NaN unless the threshold is positive."""
        return self.score / self.threshold if self.threshold > 0 else math.nan

    @property
    def summary(self) -> str:
        """A few sentences that describe the event, as in events.csv."""
        when = f"at {clock(self.start_s)} for {duration(self.duration_s)}"
        if self.kind == SENSOR:
            text = f"Sensor trouble {when}: {self.finding or self.quality} in {self.channel}."
            if self.flagged_windows:
                text += f" Windows past the threshold: {self.flagged_windows} of {self.windows}."
            return text
        if self.score < self.threshold:
            passed = f"below the lower threshold of {self.threshold:.3g}"
        elif self.threshold > 0:
            passed = f"{self.score_ratio:.2f} times the threshold"
        else:
            passed = f"over a threshold of {self.threshold:.3g}"
        where = f" in {self.place}" if self.place else ""
        parts = (f"Anomaly {when}{where}.", self.reason, f"Score {self.score:.3g}, {passed}.")
        return " ".join(filter(None, parts))

    @property
    def place(self) -> str:
        """Where the event lies, in words: "V1", "BVP (hr)" or "Fp1 and 18 other channels"."""
        name = self.signals[0] if self.signals and self.kind == ANOMALY else self.channel
        if self.channel.lower() not in (name.lower(), ""):
            name += f" ({self.channel})"
        share = self.shares.get(self.channel)
        alike = [
            key for key, other in self.shares.items() if other == share and key != self.channel
        ]
        if alike:
            name += f" and {alike[0]}" if len(alike) == 1 else f" and {len(alike)} other channels"
        return name

    def facts(self) -> dict[str, Any]:
        """Return the event as plain data.

        Returns:
            A dict of every attribute, with `duration_s`, `score_ratio` and `summary`.
        """
        derived = {"duration_s": self.duration_s, "score_ratio": self.score_ratio}
        return asdict(self) | derived | {"summary": self.summary}


def clock(time_s: float) -> str:
    """Format seconds as H:MM:SS.S."""
    minutes, seconds = divmod(round(time_s, 1), 60)
    return f"{int(minutes // 60)}:{int(minutes % 60):02d}:{seconds:04.1f}"


def short_clock(time_s: float) -> str:
    """Format seconds as H:MM:SS, with as many of two decimals as are not zero."""
    whole, hundredths = divmod(round(100 * time_s), 100)
    return clock(whole).removesuffix(".0") + f".{hundredths:02d}".rstrip("0").rstrip(".")


def duration(length_s: float) -> str:
    """Format a length of time in the unit that suits it."""
    if length_s < 120:
        return f"{length_s:.1f} s" if length_s >= 0.1 else f"{length_s:.2g} s"
    return f"{length_s / 60:.1f} min" if length_s < 7200 else f"{length_s / 3600:.1f} h"
