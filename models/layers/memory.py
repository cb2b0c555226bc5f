"""Fitted state whose size is known only after fitting."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


class Memory(nn.Module):
    """Named tensors that follow the module across devices and come back from a checkpoint."""

    def __setitem__(self, name: str, value: Tensor | np.ndarray | float) -> None:
        tensor = value if isinstance(value, Tensor) else torch.from_numpy(np.array(value))
        self.register_buffer(name, tensor.detach().clone())

    def __getitem__(self, name: str) -> Tensor:
        return self.get_buffer(name)

    def __contains__(self, name: str) -> bool:
        return name in self._buffers

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *arguments: Any) -> None:
        self._buffers.clear()  # a checkpoint from before `fit` holds fewer
        for key, value in state.items():
            if key.startswith(prefix) and "." not in (name := key.removeprefix(prefix)):
                self[name] = value
        super()._load_from_state_dict(state, prefix, *arguments)
