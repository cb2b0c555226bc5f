"""Incremental cutting and scoring of a recording, shared by files and live streams."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.baseline import Baseline, defines_baseline, measure_baseline
from ..data.features import compute_features, feature_set
from ..data.loaders import make_batch
from ..data.quality import (
    FLAT,
    OK,
    READ_SAMPLES,
    Sensors,
    read_excerpts,
    sensor_trouble,
    worst_trouble,
)
from ..data.views.base import Excerpt, Piece, View
from ..data.views.cutting import Cut, block_count, finish, last_moment_s, read_block
from ..data.windows import Arrays
from ..evaluation.thresholds.base import Boundary
from ..models.base import Detector, Scores
from ..models.scoring import score_batch
from .buffer import Buffer
from .recalibration import Recalibration
from .rows import Measurer, ScoredRows, concatenate, select_rows
from .shift import ShiftCheck
from .signal_check import SignalCheck

log = logging.getLogger(__name__)

READ_S = 1800.0  # at most this much is read at once
NEARBY_S = 1.0  # filters carry the edge of a flat line or a gap this far into the next window
BATCH_VALUES, BATCH_WINDOWS = 1 << 19, 1024  # small windows come in larger batches than in training
PENDING_BYTES = 8 << 20  # of windows, before they are scored
ALARMING_SHARE = 0.5  # of all windows, flagged or in sensor trouble


class Unscored(NamedTuple):
    """The fields of a `Cut` of windows, plus their sensor trouble and features."""

    signals: np.ndarray  # (windows, channels, time)
    context: np.ndarray
    start_s: np.ndarray
    end_s: np.ndarray
    scorable: np.ndarray
    seed: np.ndarray
    trouble: np.ndarray  # (windows, channels read), codes of `quality`
    trouble_nearby: np.ndarray  # the same, with NEARBY_S added on each side
    features: np.ndarray | None


class Scanner:
    """Cuts a recording into windows and scores them, as far as its samples reach.

    `channels` are what `view.select` gave, and their samples may grow between calls. `refresh_s`
    holds the times at which `view.refresh` is called. With `recalibrate` the thresholds adapt to
    the recording; without, it is warned of if it looks unlike the training data. Every warning
    about samples or scores is logged here and kept in `notices`, whoever asked for the scores.
    """

    def __init__(
        self,
        detector: Detector,
        view: View,
        channels: Sensors,
        refresh_s: Sequence[float] = (),
        recalibrate: bool = False,
    ) -> None:
        self.detector, self.view, self.channels = detector, view, channels
        self.layout, self.measurer = detector.layout, Measurer(view)
        self.feature_names = detector.contribution_names()
        features = feature_set(detector.features).names(self.layout) if detector.features else ()
        self.value_names = (*features, *self.layout.context)
        self.notices: list[str] = []  # what has been warned of so far, for the report
        deployment = detector.deployment
        self._recalibration = Recalibration(*deployment.limits) if recalibrate else None
        is_own_normal = recalibrate or deployment.facts.get("scan")
        self._shift = None if is_own_normal else ShiftCheck(deployment)
        self._signals = SignalCheck(detector, view, channels, self._flagged_share)
        self._counts = np.zeros(3)  # of all windows, the flagged ones, and those in trouble
        self._has_shifted = False
        self.refresh_s = sorted(refresh_s)  # when the view is to learn the person anew
        self._state: dict[str, Any] = {}
        self._block = 0
        self._most_pending = PENDING_BYTES // (4 * self.layout.channel_count * self.layout.length)
        self._held: list[Unscored] = []
        self._baseline_from_s = 0.0
        self._baselines: list[Baseline] = []

    @property
    def needed_from_s(self) -> float:
        """The time before which no sample is needed again. Windows may begin before a margin."""
        view = self.view
        back_s = view.margins_s[0] + view.shortest_s + NEARBY_S + self.channels.history_s
        return max(self._block * view.block_s - back_s, 0)

    def advance(self, ended: bool) -> Iterator[ScoredRows]:
        """Score and yield the windows that have become complete. `ended`: no more samples come."""
        for rows in self._scored(ended):
            self._counts += np.r_[len(rows.score), rows.flagged.sum(), (rows.quality != OK).sum()]
            if self._shift:
                scores, end_s = rows.score[rows.reliable], rows.end_s[rows.reliable]
                self._warn_of_shift(self._shift.add(scores, end_s, is_live=not ended))
            yield rows
        if ended:
            self._warn_at_end()

    def _warn_at_end(self) -> None:
        self._warn(*self._signals.judge())
        if self._shift:
            self._warn_of_shift(self._shift.close())
        if self._recalibration:
            self._warn(self._recalibration.notice())
        flagged, troubled = self._counts[1:] / max(self._counts[0], 1)
        if flagged > ALARMING_SHARE and not self.detector.deployment.facts.get("scan"):
            advice = "Check the units, and that the detector suits this recording."
            self._warn_of_shift(f"{flagged:.0%} of the windows are flagged. {advice}")
        if troubled > ALARMING_SHARE:
            self._warn(
                f"{troubled:.0%} of the windows show sensor trouble, and no anomaly is reported "
                "within those."
            )

    def _warn_of_shift(self, notice: str) -> None:
        """Give the first warning that the scores are out of place, after its cause if one shows."""
        if notice and not self._has_shifted:
            self._has_shifted = True
            self._warn(*self._signals.explain_flags(), notice)

    def _warn(self, *notices: str) -> None:
        for notice in notices:
            if notice and notice not in self.notices:
                log.warning("%s", notice)
                self.notices.append(notice)

    def _scored(self, ended: bool) -> Iterator[ScoredRows]:
        while (stop := self._blocks_ready(ended)) > self._block:
            for windows in self._cut(stop, last_moment_s(self.channels) if ended else math.inf):
                yield from self._score_or_hold(windows)
        if ended and self._held:
            self._warn(
                f"The recording ends within the {self.view.baseline_s:g} s that make the personal "
                "baseline, so its windows are compared with themselves."
            )
            yield self._score_held(concatenate(self._held))
            self._held = []

    def _blocks_ready(self, ended: bool) -> int:
        """Return the block at which the next read stops. Until `ended`, only full blocks count."""
        view, channels = self.view, [*self.channels, *self.channels.accelerometer]
        read_s = min(READ_SAMPLES / sum(channel.rate_hz for channel in channels), READ_S)
        stop = self._block + math.ceil(read_s / view.block_s)
        if ended:
            return min(stop, block_count(view, 0.0, math.inf, self.channels))
        ahead_s = self.channels.ahead_s
        for index in range(self._block, stop):
            if any(view.span(ahead_s, index, c.rate_hz).stop > len(c.samples) for c in channels):
                return index
        return stop

    def _cut(self, stop: int, limit_s: float) -> Iterator[Unscored]:
        """Yield the windows of the blocks before `stop`, which are read at once and cut singly."""
        view, channels = self.view, self.channels
        span_s = self.needed_from_s, stop * view.block_s + view.margins_s[1] + channels.ahead_s
        excerpts, axes = (
            read_excerpts(item, *span_s) for item in (channels, channels.accelerometer)
        )
        loaded = [
            replace(channel, samples=Buffer(excerpt.values, excerpt.first))
            for channel, excerpt in zip(channels, excerpts, strict=True)
        ]
        pieces: list[Piece] = []
        seen_until_s: list[float] = []  # for each window, how far a stream had come by then
        while self._block < stop:
            block = read_block(view, loaded, 0.0, self._block)
            while self.refresh_s and self.refresh_s[0] <= block.start_s:
                view.refresh(self._state)
                del self.refresh_s[0]
            if (piece := view.cut(block, self._state)) is not None:
                pieces.append(piece)
                seen_until_s += [block.end_s + view.margins_s[1]] * len(piece.end_s)
            self._block += 1
            if pieces and (len(seen_until_s) >= self._most_pending or self._block == stop):
                cut = finish(view, concatenate(pieces), limit_s)
                if count := len(cut.seed):
                    yield self._prepare(cut, excerpts, axes, np.array(seen_until_s[:count]))
                pieces, seen_until_s = [], []

    def _prepare(
        self,
        cut: Cut,
        excerpts: Sequence[Excerpt],
        axes: Sequence[Excerpt],
        seen_until_s: np.ndarray,
    ) -> Unscored:
        trouble = sensor_trouble(excerpts, cut.start_s, cut.end_s, axes)
        self._warn(*self._signals.add(cut, trouble, excerpts))
        around_s = (cut.start_s - NEARBY_S, np.minimum(cut.end_s + NEARBY_S, seen_until_s))
        return Unscored(
            **cut._asdict(),
            trouble=trouble,
            trouble_nearby=sensor_trouble(excerpts, *around_s),
            features=self._features(cut.signals),
        )

    def _features(self, signals: np.ndarray) -> np.ndarray | None:
        name = self.detector.features
        return None if name is None else compute_features(name, signals, self.layout)

    def _flagged_share(self, cut: Cut) -> float:
        """Return the share of a few windows that the trained thresholds flag, with no baseline."""
        arrays = Arrays(cut.signals, cut.seed, cut.context, self._features(cut.signals))
        score = self._score_batch(arrays)[0]
        return float(Boundary(*self.detector.deployment.limits).flags(score).mean())

    def _score_batch(self, arrays: Arrays) -> tuple[np.ndarray, Scores]:
        """Return the score that the thresholds apply to, and all that the detector gives."""
        scores = score_batch(self.detector, make_batch(arrays, self.detector.batch_options()))
        variant = self.detector.deployment.score
        return (scores.variants[variant] if variant else scores.score).cpu().numpy(), scores

    def _score_or_hold(self, windows: Unscored) -> Iterator[ScoredRows]:
        """Score the windows, or hold them back until the personal baseline is complete.

        If the baseline period has no scorable window, the next period is used instead.
        """
        if not self.view.baseline_s or self._baselines:
            yield self._score(windows)
            return
        self._held.append(windows)
        while self._held and not self._in_baseline(self._held[-1]).all():
            held, self._held = concatenate(self._held), []
            inside = self._in_baseline(held)
            if held.scorable[inside].any():
                yield self._score_held(held)
                return
            if inside.any():
                yield self._score(select_rows(held, inside))
            self._held = [select_rows(held, ~inside)]
            self._baseline_from_s = float(self._held[0].start_s[0])

    def _in_baseline(self, windows: Unscored) -> np.ndarray:
        since_s = windows.start_s - self._baseline_from_s
        inside = defines_baseline(since_s, windows.end_s - windows.start_s, self.view.baseline_s)
        return inside | (since_s <= 0)

    def _score_held(self, held: Unscored) -> ScoredRows:
        """Measure the personal baseline on the held windows, then score them all."""
        own = select_rows(held, self._in_baseline(held) & held.scorable)
        if len(own.seed):
            self._baselines = [
                measure_baseline(values, self.view.baseline_scale)
                for values in (own.signals, own.features)
                if values is not None
            ]
        return self._score(held)

    def _reliable(self, score: np.ndarray, trouble: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Mark the windows that have a score to which no channel in trouble contributed."""
        blamed = trouble != OK
        if (first := self.view.required_channels) is not None:
            # An optional channel that is lost has no error, and must not hide an anomaly.
            blamed[:, first:] &= errors[:, first : blamed.shape[1]] != 0
        return np.isfinite(score) & ~blamed.any(axis=1)

    def _score(self, windows: Unscored) -> ScoredRows:
        deployment, count = self.detector.deployment, len(windows.seed)
        options, own = self.detector.batch_options(), self.measurer.own
        score = np.full(count, np.nan)
        errors = np.full((count, len(own)), np.nan)
        contributions = np.full((count, len(self.feature_names)), np.nan)
        scorable = np.flatnonzero(windows.scorable)
        size = max(options.batch_size, min(BATCH_VALUES // windows.signals[0].size, BATCH_WINDOWS))
        for start in range(0, len(scorable), size):
            rows = scorable[start : start + size]
            part = select_rows(windows, rows)
            signals, features = part.signals, part.features
            if self._baselines:
                signals = self._baselines[0].apply(signals)
                features = None if features is None else self._baselines[1].apply(features)
            score[rows], scores = self._score_batch(
                Arrays(signals, part.seed, part.context, features)
            )
            if scores.map is not None:
                errors[rows] = scores.map.sum(dim=2).cpu().numpy()[:, own]
            if scores.contributions is not None and self.feature_names:
                contributions[rows] = scores.contributions.cpu().numpy()
        score[~np.isfinite(score)] = np.nan
        inside, nearby = windows.trouble, windows.trouble_nearby
        threshold = np.full(count, deployment.limits[0])
        flagged = Boundary(*deployment.limits).flags(score)
        if self._recalibration:
            reliable = self._reliable(score, inside, errors)
            threshold, flagged = self._recalibration.judge(score, reliable)
        explained = (flagged | np.isnan(score))[:, None] & (nearby >= FLAT)
        trouble = np.where(explained & (inside == OK), nearby, inside)
        measures = self.measurer(windows.signals, windows.context)
        measures[~windows.scorable] = np.nan
        return ScoredRows(
            windows.start_s,
            windows.end_s,
            score,
            threshold,
            flagged,
            self._reliable(score, trouble, errors),
            worst_trouble(trouble, np.isfinite(score)),
            trouble,
            errors,
            measures,
            contributions,
            np.hstack([item for item in (windows.features, windows.context) if item is not None]),
        )
