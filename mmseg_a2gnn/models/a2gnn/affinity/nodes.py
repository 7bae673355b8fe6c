"""Node features, from the affinity CNN's maps.

Each class here maps the backbone's levels ``(1, C, h, w)``, and the embedding ``(N, D)`` and the
colour ``(N, 3)`` of a grid of ``shape``, to ``(N, features)``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from mmengine.registry import TASK_UTILS
from torch import Tensor

from ...backbones.base import resize_to


def as_rows(maps: Tensor) -> Tensor:
    """``(1, C, H, W)`` to ``(H * W, C)``."""
    return maps.permute(0, 2, 3, 1).flatten(0, 2).contiguous()


def stacked_rows(levels: Sequence[Tensor], shape: Sequence[int]) -> Tensor:
    return torch.cat([as_rows(resize_to(level, shape)) for level in levels], 1)


@TASK_UTILS.register_module()
@dataclass
class StackedNodes:
    """The paper's: the levels side by side, divided by their sum, or length if they are signed.

    Args:
        level_weights: One for each level, which is first scaled to this length.
    """

    signed: bool = False
    level_weights: Sequence[float] = ()

    def __call__(
        self, levels: Sequence[Tensor], embedding: Tensor, colour: Tensor, shape: Sequence[int]
    ) -> Tensor:
        if self.level_weights:
            levels = [w * F.normalize(m) for w, m in zip(self.level_weights, levels, strict=True)]
        return F.normalize(stacked_rows(levels, shape), p=2 if self.signed else 1, dim=1)


@TASK_UTILS.register_module()
@dataclass
class CompactNodes:
    """The ``rank`` directions in which each level varies most in this image, and the other two.

    A²GNN's cost follows the number of features, and one image needs few.

    Args:
        level_weights: Multiply the last levels. A fit leans on the features that are largest.
        embedding_weight: Likewise; 0 leaves the embedding out. So does ``colour_weight``.
    """

    rank: int = 24
    level_weights: Sequence[float] = ()
    embedding_weight: float = 1
    colour_weight: float = 1

    def __call__(
        self, levels: Sequence[Tensor], embedding: Tensor, colour: Tensor, shape: Sequence[int]
    ) -> Tensor:
        reduced = []
        weights = ([1.0] * len(levels) + list(self.level_weights))[-len(levels) :]
        for level, weight in zip(levels, weights, strict=True):
            rows = _centred_units(as_rows(level))
            if rows.shape[1] > self.rank:  # one step of power iteration is near enough
                probe = torch.randn(rows.shape[1], self.rank, device=rows.device)
                rows = rows @ torch.linalg.qr(rows.T @ (rows @ probe))[0]
            reduced.append(weight * rows.view(1, *level.shape[2:], -1).permute(0, 3, 1, 2))
        others = (self.embedding_weight, _centred_units(embedding)), (self.colour_weight, colour)
        return torch.cat([stacked_rows(reduced, shape), *(w * x for w, x in others if w)], 1)


def _centred_units(rows: Tensor) -> Tensor:
    return F.normalize(rows - rows.mean(0), dim=1, eps=1e-4)
