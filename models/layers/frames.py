"""Windows as short sequences, for networks whose cost grows with the number of steps."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ...data.layout import Layout
from ...errors import ConfigError
from .tokens import from_tokens, to_tokens


@dataclass(frozen=True)
class Frames:
    """Reshapes a window into at most `max_steps` frames of consecutive samples, losing none.

    A frame is one step of a sequence model. It holds one sample of every channel, or several if
    the window is longer than `max_steps`.
    """

    layout: Layout
    max_steps: int = 100

    @property
    def samples(self) -> int:
        """The samples of one channel in a frame."""
        return math.ceil(self.layout.length / self.max_steps)

    @property
    def steps(self) -> int:
        """The number of frames in a window."""
        return math.ceil(self.layout.length / self.samples)

    @property
    def features(self) -> int:
        """The values in a frame, over all channels."""
        return self.layout.channel_count * self.samples

    def split(self, signal: Tensor) -> Tensor:
        """Map (batch, channels, time) to (batch, steps, features); the first sample pads it."""
        padding = signal[..., :1].expand(-1, -1, self.steps * self.samples - signal.shape[2])
        return to_tokens(torch.cat([padding, signal], 2), self.samples)

    def join(self, frames: Tensor, missing: float = 0.0) -> Tensor:
        """Invert `split`. Given only the last steps, it puts `missing` in the earlier ones."""
        padding = (0, 0, self.steps - frames.shape[1], 0)
        frames = torch.nn.functional.pad(frames, padding, value=missing)
        signal = from_tokens(frames, self.samples, self.steps * self.samples)
        return signal[..., -self.layout.length :]

    def by_channel(self, frames: Tensor) -> Tensor:
        """Reshape (..., features) to (..., channels, samples)."""
        return frames.unflatten(-1, (-1, self.samples))


def stretches(frames: Tensor, steps: int, pick_one: bool = False) -> Tensor:
    """Return every run of `steps` consecutive frames: (batch, runs, steps, features).

    With `pick_one`, each window gives a single run, chosen at random.
    """
    runs = frames.unfold(1, steps, 1).mT
    if not pick_one:
        return runs
    chosen = torch.randint(runs.shape[1], (len(runs),), device=runs.device)
    return runs[torch.arange(len(runs), device=runs.device), chosen][:, None]


def require_past(layout: Layout, model: str) -> None:
    """Raise `ConfigError` if the windows have one sample, and so nothing to forecast from."""
    if layout.length < 2:
        raise ConfigError(
            f"{model} predicts the later part of a window from the earlier, and these windows "
            "have one sample. Lengthen them with view.steps or view.seconds."
        )
