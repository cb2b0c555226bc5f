"""scikit-learn's trees as plain arrays, so that a checkpoint holds no pickled estimator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .memory import Memory


class Forest(Memory):
    """Evaluates stored trees: maps (windows, features) to the mean leaf value, (windows,)."""

    def store(self, trees: Sequence[Any], node_values: Sequence[np.ndarray]) -> None:
        """Keep fitted `tree_` objects, each with a value for every one of its nodes."""
        roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
        children = []
        for tree, root in zip(trees, roots, strict=True):
            pair = np.stack([tree.children_left, tree.children_right], axis=1)
            # A leaf is its own child, so every window can take the same number of steps.
            children.append(root + np.where(pair < 0, np.arange(tree.node_count)[:, None], pair))
        self["roots"] = roots
        self["branches"] = np.concatenate(children).astype(np.int32)
        self["feature"] = np.concatenate([tree.feature for tree in trees]).clip(0).astype(np.int32)
        exact = np.concatenate([tree.threshold for tree in trees])
        # Inputs are float32, so rounding each split downwards keeps every comparison the same.
        split = exact.astype(np.float32)
        self["split"] = np.where(split > exact, np.nextafter(split, np.float32(-np.inf)), split)
        self["value"] = np.concatenate(node_values).astype(np.float32)
        self["depth"] = max(tree.max_depth for tree in trees)

    def forward(self, features: Tensor) -> Tensor:
        nodes = self["roots"].to(features.device).expand(len(features), -1)  # (windows, trees)
        for _ in range(int(self["depth"])):
            right = features.float().gather(1, self["feature"][nodes].long()) > self["split"][nodes]
            nodes = self["branches"][nodes, right.long()].long()
        return torch.mean(self["value"][nodes], dim=1)
