"""The learnable tree filter (Song et al., NeurIPS 2019), in time linear in the cells.

Walking a tree is sequential, so it runs on the CPU whatever the tensors' device.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.sparse import coo_matrix, csgraph
from torch import Tensor

from .kernels import compiled


@dataclass
class Forest:
    """``(N,)`` int64 each. A root is its own parent, and ``order`` has parents before children."""

    parent: np.ndarray
    order: np.ndarray


@torch.no_grad()
def spanning_forest(guide: Tensor) -> Forest:
    """The minimum spanning tree of each 4-connected grid of ``(B, C, H, W)``, in row order."""
    batch, _, height, width = guide.shape
    cells = np.arange(height * width).reshape(height, width)
    ends = np.r_[cells[:-1].flat, cells[:, :-1].flat], np.r_[cells[1:].flat, cells[:, 1:].flat]
    steps = [guide.float().diff(dim=axis).square().sum(1).flatten(1) for axis in (2, 3)]
    costs = torch.cat(steps, 1).cpu().double().numpy() + 1  # SciPy takes 0 for no edge
    parents, orders = [], []
    for index in range(batch):
        tree = csgraph.minimum_spanning_tree(coo_matrix((costs[index], ends), (cells.size,) * 2))
        order, parent = csgraph.breadth_first_order(tree, 0, directed=False)
        parent[0] = 0
        parents.append(parent.astype(np.int64) + index * cells.size)
        orders.append(order.astype(np.int64) + index * cells.size)
    return Forest(np.concatenate(parents), np.concatenate(orders))


@compiled
def _sweep(
    up: np.ndarray, total: np.ndarray, w: np.ndarray, parent: np.ndarray, order: np.ndarray
) -> None:
    """``up`` starts as the values and ends as each subtree's sum; ``total`` as the whole tree's."""
    groups, channels = up.shape[1:]
    for i in order[::-1]:
        for g in range(groups if parent[i] != i else 0):
            for c in range(channels):
                up[parent[i], g, c] += w[i, g] * up[i, g, c]
    for i in order:
        for g in range(groups):
            weight = w[i, g] if parent[i] != i else 0
            for c in range(channels):
                total[i, g, c] = (1 - weight**2) * up[i, g, c] + weight * total[parent[i], g, c]


def _aggregate(x: Tensor, weights: Tensor, forest: Forest) -> tuple[Tensor, Tensor]:
    up = x.detach().cpu().clone(memory_format=torch.contiguous_format)
    total, w = torch.zeros_like(up), weights.detach().cpu().contiguous()
    _sweep(up.numpy(), total.numpy(), w.numpy(), forest.parent, forest.order)
    return up.to(x.device), total.to(x.device)


class _TreeSum(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weights: Tensor, forest: Forest) -> Tensor:
        up, total = _aggregate(x, weights, forest)
        ctx.save_for_backward(weights, up, total)
        ctx.forest = forest
        return total

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None]:
        weights, up, total = ctx.saved_tensors
        grad_up, grad_total = _aggregate(grad, weights, ctx.forest)  # the filter is symmetric
        parent = torch.from_numpy(ctx.forest.parent).to(grad.device)
        # An edge carries every pair with one end in its subtree and the other outside.
        w = weights[..., None]
        across = grad_up * (total[parent] - w * up) + up * (grad_total[parent] - w * grad_up)
        has_edge = parent != torch.arange(len(parent), device=grad.device)
        return grad_total, across.sum(2) * has_edge[:, None], None


def tree_filter(x: Tensor, embedding: Tensor, forest: Forest, groups: int) -> Tensor:
    """Average ``x`` over all cells, weighted by the product of ``w`` along the tree's path.

    ``x`` and ``embedding`` are ``(B, C, H, W)``, each split into ``groups`` of channels, and
    ``w = exp(-|e_i - e_parent|^2)``.
    """
    dtype = torch.promote_types(x.dtype, torch.float32)
    values, e = (
        maps.to(dtype).permute(0, 2, 3, 1).reshape(len(forest.parent), groups, -1)
        for maps in (x, embedding)
    )
    parent = torch.from_numpy(forest.parent).to(x.device)
    weights = torch.exp(-(e - e.index_select(0, parent)).square().sum(2))
    sums = _TreeSum.apply(torch.cat([values, torch.ones_like(values[..., :1])], 2), weights, forest)
    means = sums[..., :-1] / sums[..., -1:]
    return means.reshape(len(x), *x.shape[2:], -1).permute(0, 3, 1, 2).to(x.dtype)
