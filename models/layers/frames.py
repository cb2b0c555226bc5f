"""Windows as short sequences, for networks whose cost grows with the number of steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ...data.layout import Layout
from ...errors import ConfigError
from .tokens import from_tokens, to_tokens


@dataclass(frozen=True)
class Frames:
    """Cuts a window into at most `max_steps` frames of consecutive samples, losing none.

    A step is one sample of every channel, unless the window is longer than `max_steps`.
    """

    layout: Layout
    max_steps: int = 100

    @property
    def samples(self) -> int:
        """The samples of one channel in a frame."""
        return math.ceil(self.layout.length / self.max_steps)

    @property
    def steps(self) -> int:
        return math.ceil(self.layout.length / self.samples)

    @property
    def features(self) -> int:
        return self.layout.channel_count * self.samples

    def split(self, signal: Tensor) -> Tensor:
        """(batch, channels, time) to (batch, steps, features). The first sample fills any lack."""
        lack = signal[..., :1].expand(-1, -1, self.steps * self.samples - signal.shape[2])
        return to_tokens(torch.cat([lack, signal], 2), self.samples)

    def join(self, frames: Tensor, missing: float = 0.0) -> Tensor:
        """The inverse of `split`. Given only the last steps, it puts `missing` in the others."""
        lack = (0, 0, self.steps - frames.shape[1], 0)
        frames = torch.nn.functional.pad(frames, lack, value=missing)
        signal = from_tokens(frames, self.samples, self.steps * self.samples)
        return signal[..., -self.layout.length :]

    def by_channel(self, frames: Tensor) -> Tensor:
        """(..., features) to (..., channels, samples)."""
        return frames.unflatten(-1, (-1, self.samples))


def stretches(frames: Tensor, steps: int, pick_one: bool = False) -> Tensor:
    """Every run of `steps` frames, or one at random: (batch, runs, steps, features)."""
    runs = frames.unfold(1, steps, 1).mT
    if not pick_one:
        return runs
    chosen = torch.randint(runs.shape[1], (len(runs),), device=runs.device)
    return runs[torch.arange(len(runs), device=runs.device), chosen][:, None]


def require_past(layout: Layout, model: str) -> None:
    """Refuse windows that leave a forecaster nothing to forecast from."""
    if layout.length < 2:
        raise ConfigError(
            f"{model} predicts the later part of a window from the earlier, and these windows "
            "have one sample. Lengthen them with view.steps or view.seconds."
        )
