"""Scoring a recording as far as its samples reach. A file and a live stream both come here."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.baseline import Baseline, defines_baseline, measure_baseline
from ..data.features import compute_features
from ..data.loaders import make_batch
from ..data.recording import Channel
from ..data.views.base import Excerpt, Piece, View
from ..data.views.cutting import Cut, block_count, finish, last_moment_s, read_block
from ..data.windows import Arrays
from ..evaluation.thresholds.base import Boundary
from ..models.base import Detector
from ..models.scoring import score_batch
from .buffer import Buffer
from .quality import FLAT, OK, UNSCORABLE, sensor_trouble
from .rows import Describer, Rows, joined, taken

log = logging.getLogger(__name__)

READ_SAMPLES, READ_S = 2_000_000, 1800.0  # at most this much is read at once
NEARBY_S = 1.0  # filters carry the edge of a flat line or a gap this far into the next window
BATCH_VALUES, BATCH_WINDOWS = 1 << 19, 1024  # small windows come in larger batches than in training
GATHERED_BYTES = 8 << 20  # of windows, before they are scored


class Ready(NamedTuple):
    """Windows that wait to be scored."""

    start_s: np.ndarray
    end_s: np.ndarray
    scorable: np.ndarray
    trouble: np.ndarray
    trouble_nearby: np.ndarray
    signals: np.ndarray
    seeds: np.ndarray
    context: np.ndarray
    features: np.ndarray | None


class Scanner:
    """Cuts and scores a recording, as far as its samples reach.

    `channels` are those that the view chose. Their samples may grow between calls.
    """

    def __init__(
        self,
        detector: Detector,
        view: View,
        channels: Sequence[Channel],
        refresh_s: Sequence[float] = (),
    ) -> None:
        self.detector, self.view, self.channels = detector, view, channels
        self.layout, self.describer = detector.layout, Describer(view)
        self.feature_names = detector.contribution_names()
        self.refresh_s = sorted(refresh_s)  # when the view is to learn the person anew
        self._state: dict[str, Any] = {}
        self._block = 0
        self._gathered = GATHERED_BYTES // (4 * self.layout.channel_count * self.layout.length)
        self._held: list[Ready] = []
        self._baseline_from_s = 0.0
        self._baselines: list[Baseline] = []

    @property
    def needed_from_s(self) -> float:
        """The time before which no sample is needed again. Windows may begin before a margin."""
        view = self.view
        return max(self._block * view.block_s - view.margins_s[0] - view.shortest_s - NEARBY_S, 0)

    def advance(self, ended: bool) -> Iterator[Rows]:
        """Yield every window that can be scored now, and has not been."""
        while (stop := self._blocks_ready(ended)) > self._block:
            for ready in self._cut(stop, last_moment_s(self.channels) if ended else math.inf):
                yield from self._against_baseline(ready)
        if ended and self._held:
            log.warning(
                "The recording ends within the %g s that make the personal baseline, so its "
                "windows are compared with themselves.",
                self.view.baseline_s,
            )
            yield self._release(joined(self._held))
            self._held = []

    def _blocks_ready(self, ended: bool) -> int:
        view, channels = self.view, self.channels
        read_s = min(READ_SAMPLES / sum(channel.rate_hz for channel in channels), READ_S)
        stop = self._block + math.ceil(read_s / view.block_s)
        if ended:
            return min(stop, block_count(view, 0.0, math.inf, channels))
        for index in range(self._block, stop):
            if any(view.span(0.0, index, c.rate_hz).stop > len(c.samples) for c in channels):
                return index
        return stop

    def _cut(self, stop: int, limit_s: float) -> Iterator[Ready]:
        """Blocks are cut one by one, but read and finished many at a time."""
        view, loaded, excerpts = self.view, [], []
        for channel in self.channels:
            last = min(view.span(0.0, stop - 1, channel.rate_hz).stop, len(channel.samples))
            first = min(math.floor(self.needed_from_s * channel.rate_hz), last)
            values = np.array(channel.samples[first:last] if first < last else (), dtype=float)
            loaded.append(replace(channel, samples=Buffer(values, first)))
            excerpts.append(Excerpt(values, first, channel.rate_hz, channel.type))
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
            if pieces and (len(seen_until_s) >= self._gathered or self._block == stop):
                cut = finish(view, joined(pieces), limit_s)
                if count := len(cut.seed):
                    yield self._ready(cut, excerpts, np.array(seen_until_s[:count]))
                pieces, seen_until_s = [], []

    def _ready(self, cut: Cut, excerpts: Sequence[Excerpt], seen_until_s: np.ndarray) -> Ready:
        name = self.detector.features
        around_s = (cut.start_s - NEARBY_S, np.minimum(cut.end_s + NEARBY_S, seen_until_s))
        return Ready(
            cut.start_s,
            cut.end_s,
            cut.scorable,
            sensor_trouble(excerpts, cut.start_s, cut.end_s),
            sensor_trouble(excerpts, *around_s),
            cut.signals,
            cut.seed,
            cut.context,
            None if name is None else compute_features(name, cut.signals, self.layout),
        )

    def _against_baseline(self, ready: Ready) -> Iterator[Rows]:
        """Windows wait until the baseline is complete. If it has none, the next stretch serves."""
        if not self.view.baseline_s or self._baselines:
            yield self._score(ready)
            return
        self._held.append(ready)
        while self._held and not self._in_baseline(self._held[-1]).all():
            held, self._held = joined(self._held), []
            inside = self._in_baseline(held)
            if held.scorable[inside].any():
                yield self._release(held)
                return
            if inside.any():
                yield self._score(taken(held, inside))
            self._held = [taken(held, ~inside)]
            self._baseline_from_s = float(self._held[0].start_s[0])

    def _in_baseline(self, ready: Ready) -> np.ndarray:
        since_s = ready.start_s - self._baseline_from_s
        inside = defines_baseline(since_s, ready.end_s - ready.start_s, self.view.baseline_s)
        return inside | (since_s <= 0)

    def _release(self, held: Ready) -> Rows:
        own = taken(held, self._in_baseline(held) & held.scorable)
        if len(own.seeds):
            self._baselines = [
                measure_baseline(values, self.view.baseline_scale)
                for values in (own.signals, own.features)
                if values is not None
            ]
        return self._score(held)

    def _score(self, ready: Ready) -> Rows:
        deployment, count = self.detector.deployment, len(ready.seeds)
        options, own = self.detector.batch_options(), self.describer.own
        score = np.full(count, np.nan)
        errors = np.full((count, len(own)), np.nan)
        contributions = np.full((count, len(self.feature_names)), np.nan)
        scorable = np.flatnonzero(ready.scorable)
        size = max(options.batch_size, min(BATCH_VALUES // ready.signals[0].size, BATCH_WINDOWS))
        for start in range(0, len(scorable), size):
            rows = scorable[start : start + size]
            part = taken(ready, rows)
            signals, features = part.signals, part.features
            if self._baselines:
                signals = self._baselines[0].apply(signals)
                features = None if features is None else self._baselines[1].apply(features)
            arrays = Arrays(signals, part.seeds, part.context, features)
            scores = score_batch(self.detector, make_batch(arrays, options))
            chosen = scores.variants[deployment.score] if deployment.score else scores.score
            score[rows] = chosen.cpu().numpy()
            if scores.map is not None:
                errors[rows] = scores.map.sum(dim=2).cpu().numpy()[:, own]
            if scores.contributions is not None and self.feature_names:
                contributions[rows] = scores.contributions.cpu().numpy()
        score[~np.isfinite(score)] = np.nan
        flagged = Boundary(*deployment.limits).flags(score)
        explained = (flagged | np.isnan(score))[:, None] & (ready.trouble_nearby >= FLAT)
        trouble = np.where(explained & (ready.trouble == OK), ready.trouble_nearby, ready.trouble)
        quality = trouble.max(axis=1)
        quality[(quality == OK) & np.isnan(score)] = UNSCORABLE
        blamed = trouble != OK
        if (first := self.view.required_channels) is not None:
            # An optional channel that is lost has no error, and must not hide an anomaly.
            blamed[:, first:] &= errors[:, first : blamed.shape[1]] != 0
        measures = self.describer(ready.signals, ready.context)
        measures[~ready.scorable] = np.nan
        return Rows(
            ready.start_s,
            ready.end_s,
            score,
            flagged,
            np.isfinite(score) & ~blamed.any(axis=1),
            quality,
            trouble,
            errors,
            measures,
            contributions,
        )
