"""Further masks made from the one that the DataModule serves. True means observed."""

import torch
from torch import Tensor


def repeated(observed: Tensor, period: int | None) -> Tensor:
    """Squeeze a mask (..., time) into `period` samples, and repeat it to its full length.

    It then hides the same fraction, in shorter gaps. A `period` of None leaves it as it is.
    """
    length = observed.shape[-1]
    if period is None or period >= length:
        return observed
    pattern = observed[..., torch.arange(period, device=observed.device) * length // period]
    pattern[..., -1] &= ~pattern.all(-1)  # a very short gap may have been squeezed away
    return pattern[..., torch.arange(length, device=observed.device) % period]


def covering(observed: Tensor, count: int, period: int | None = None) -> list[Tensor]:
    """Return `count` masks like `observed` that, for a count above 1, hide each sample once.

    The first is `repeated(observed, period)`. The others share out what it leaves: in blocks if
    it hides a block, or else scattered.
    """
    observed = repeated(observed, period)
    if count == 1:
        return [observed]
    pattern = observed[..., :period]
    rank = pattern.cumsum(-1) - 1
    is_block = (pattern != pattern.roll(1, -1)).sum(-1, keepdim=True) <= 2
    in_blocks = rank * (count - 1) // pattern.sum(-1, keepdim=True).clamp(min=1)
    turn = torch.where(is_block, in_blocks, rank % (count - 1))
    turn = turn[..., torch.arange(observed.shape[-1], device=observed.device) % turn.shape[-1]]
    return [observed, *(~observed | (turn != index) for index in range(count - 1))]
