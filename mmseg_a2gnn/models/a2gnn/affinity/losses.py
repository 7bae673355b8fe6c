"""The two losses of the affinity CNN. Distances are ``(N, K)``, as ``neighbour_distance`` gives."""

from __future__ import annotations

import torch
from torch import Tensor

from ....ops.neighbours import Neighbours
from ....structures import IGNORE


def distinct_pairs(table: Neighbours) -> Tensor:
    """``(N, K)`` bool: the slots that hold another node."""
    return table.index != torch.arange(len(table.index), device=table.index.device)[:, None]


def affinity_cross_entropy(distances: Tensor, labels: Tensor, table: Neighbours) -> Tensor:
    """``L_Ac`` for ``(N,)`` labels: background pairs weigh 1/4, object pairs 1/4, others 1/2."""
    own = labels[:, None]
    other = labels.index_select(0, table.index.flatten()).view_as(distances)
    known = distinct_pairs(table) & (own != IGNORE) & (other != IGNORE)
    same = known & (own == other)

    def share(pairs: Tensor) -> Tensor:
        return pairs / pairs.sum().clamp(min=1)

    together = (share(same & (own == 0)) + share(same & (own != 0))) / 4
    apart = share(known & ~same) / 2
    return (together * distances - apart * torch.log(1 + 1e-5 - torch.exp(-distances))).sum()


def affinity_regulariser(distances: Tensor, kernel: Tensor, table: Neighbours) -> Tensor:
    """``L_Ar``: the mean over all pairs of their distance times their colour kernel ``G``."""
    return (kernel * distances).sum() / distinct_pairs(table).sum().clamp(min=1)
