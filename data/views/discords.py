"""The `discords` view: short rows of any signal, with evidence of how unlike the rest each is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...signals.discords import KINDS, discord_evidence
from ...signals.period import find_period
from ..layout import Layout
from ..quantities import Quantity
from ..recording import Channel, Recording
from ..samples import finite
from .base import Block, Piece, View
from .raw import RawView

THRESHOLD = 6.0
QUANTITIES = {
    "shape": Quantity("distance from the most similar stretch", high="unusual shape"),
}


@dataclass(frozen=True, kw_only=True)
class DiscordsView(View):
    """Cuts short rows, and measures each against the most similar stretches around it."""

    period_s: float | Sequence[float] | None = None
    channels: Sequence[str] | None = None
    rate_hz: float | None = None
    types: Sequence[str] = ()
    units: Sequence[str] = ()

    def bind(self, recording: Recording) -> Self:
        raw = self._raw().bind(recording)
        periods_s = self.period_s
        if periods_s is None:
            periods_s = [
                round(find_period([finite(item.samples[: 1 << 17])]) or 64) / item.rate_hz
                for item in raw.select(recording)
            ]
        elif not isinstance(periods_s, Sequence):
            periods_s = [periods_s] * len(raw.types)
        return replace(
            self,
            period_s=periods_s,
            channels=raw.channels,
            rate_hz=raw.rate_hz,
            types=raw.types,
            units=raw.units,
        )

    def _raw(self) -> RawView:
        seconds = 1 / (self.rate_hz or 1)
        return RawView(
            seconds=seconds,
            channels=self.channels,
            rate_hz=self.rate_hz,
            types=self.types,
            units=self.units,
        )

    @property
    def internal_context(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.layout().context

    def layout(self) -> Layout:
        raw = self._raw().layout()
        context = tuple(
            f"{channel}_{kind}{suffix}"
            for channel in raw.channels
            for kind in KINDS
            for suffix in ("_z", "", "_usual")
        )
        length = min(max(round(min(self.period_s) * raw.rate_hz) // 4, 4), 32)
        return replace(raw, length=length, context=context)

    def context_quantities(self) -> dict[str, Quantity]:
        return {
            f"{channel}_{kind}_z": quantity._replace(
                value=f"{channel}_{kind}", usual=f"{channel}_{kind}_usual"
            )
            for channel in self.channels or ()
            for kind, quantity in QUANTITIES.items()
        }

    def select(self, recording: Recording) -> list[Channel]:
        return self._raw().select(recording)

    @property
    def shortest_s(self) -> float:
        layout = self.layout()
        return layout.length / layout.rate_hz

    @property
    def block_s(self) -> float:
        return self.shortest_s * 2048

    @property
    def margins_s(self) -> tuple[float, float]:
        return self.block_s / 2, self.block_s / 2

    def cut(self, block: Block, state: dict[str, Any]) -> Piece | None:
        layout = self.layout()
        edges_s = block.start_s + self.shortest_s * np.arange(2049)
        times_s = edges_s[:-1, None] + np.arange(layout.length) / layout.rate_hz
        signals, context = [], []
        for (values, first, rate_hz, _), period_s in zip(
            block.excerpts, self.period_s, strict=True
        ):
            index = np.rint(times_s * rate_hz).astype(int) - first
            signals.append(np.append(values, np.nan)[np.minimum(index, len(values))])
            found = discord_evidence(values, round(cycle_s * rate_hz), edges_s * rate_hz - first)
            context.append(found.reshape(len(found), -1))
        return Piece(np.stack(signals, axis=1), edges_s[:-1], edges_s[1:], np.hstack(context))
