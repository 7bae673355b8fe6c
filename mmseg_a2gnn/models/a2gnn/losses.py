"""The losses of A²GNN and its consistency check. Rows are the grid's cells, in row order."""

from __future__ import annotations

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from ...ops.neighbours import Neighbours, neighbour_sum
from ...structures import IGNORE

CellBox = Sequence[int]  # x0, y0, x1, y1 in cells, ends exclusive


def seed_cross_entropy(logits: Tensor, seeds: Tensor, balance: float = 1.0) -> Tensor:
    """The mean over object seeds plus the mean over background seeds; an empty side adds 0.

    ``seeds`` is ``(N, C)``: the share of each cell's pixels that are seeds of each class. With
    ``balance`` under 1, the side with more seeds weighs more; at 0 this is twice the plain mean.
    """
    totals = seeds.sum(0)
    sides = torch.cat([totals[:1], totals[1:].sum().expand(len(totals) - 1)])
    if balance != 1:
        sizes = sides[:2].clamp(min=1e-6) ** (1 - balance)
        sides = sides**balance * sizes.mean()
    return -((logits.log_softmax(1) * seeds).sum(0) / sides.clamp(min=1e-6)).sum()


def robust_cross_entropy(logits: Tensor, seeds: Tensor, exponent: float) -> Tensor:
    """The mean of ``(1 - p ** exponent) / exponent``, which at 0 is the cross entropy, times 2.

    ``seeds`` is as in ``seed_cross_entropy``. Each object class weighs the same, unless it is tiny.
    """
    weights = seeds / (seeds.sum(0) + 80)
    weights[:, 0] *= (seeds.shape[1] - 1) ** 0.5
    return weighted_errors(logits, weights, exponent)


def weighted_errors(logits: Tensor, weights: Tensor, exponent: float) -> Tensor:
    """``robust_cross_entropy``, with a weight for each of ``(N, C)``."""
    logs = logits.T.log_softmax(0).T  # far quicker than along a short last axis
    errors = (1 - (exponent * logs).exp()) / exponent if exponent else -logs
    return 2 * (weights * errors).sum() / weights.sum().clamp(min=1e-6)


def seed_shares(labels: Tensor, num_classes: int, stride: int) -> Tensor:
    """``(H, W)`` labels, both sides multiples of ``stride``, to ``seed_cross_entropy``'s input."""
    assert num_classes <= IGNORE
    classes = torch.arange(num_classes, device=labels.device, dtype=labels.dtype)
    planes = (labels == classes.view(-1, 1, 1)).float()
    return F.avg_pool2d(planes, stride).flatten(1).T.contiguous()


def potts_loss(probs: Tensor, kernel: Tensor, table: Neighbours) -> Tensor:
    """``sum_ij G_ij (1 - O_i . O_j) / N`` for ``(N, C)`` probabilities and ``(N, K)`` ``G``."""
    return (kernel.sum() - (probs * neighbour_sum(kernel, probs, table)).sum()) / len(probs)


def pick_points(
    logits: Tensor, shape: tuple[int, int], boxes: Sequence[CellBox], labels: Sequence[int]
) -> list[Tensor]:
    """For each box, the cell of each of its rows and columns where its class scores highest."""
    maps = logits.detach().view(*shape, -1)
    cells = torch.arange(len(logits), device=logits.device).view(shape)
    picks = []
    for (x0, y0, x1, y1), label in zip(boxes, labels, strict=True):
        scores = maps[y0:y1, x0:x1, label]
        by_row = cells[y0:y1, x0] + scores.argmax(1)
        by_column = cells[y0, x0:x1] + scores.argmax(0) * shape[1]
        picks.append(torch.cat([by_row, by_column]))
    return picks


def multi_point_loss(
    logits: Tensor, hidden: Tensor, picks: Sequence[Tensor], labels: Sequence[int]
) -> Tensor:
    """Cross entropy of the picks, plus their mean ``1 - cos`` over the pairs of each box."""
    cells = torch.cat(list(picks))
    counts = cells.new_tensor([len(p) for p in picks])
    owner = torch.repeat_interleave(counts)
    entropy = F.cross_entropy(logits.index_select(0, cells), cells.new_tensor(labels)[owner])
    # The cosines of all pairs of unit vectors add up to the squared length of their sum.
    units = F.normalize(hidden.index_select(0, cells), dim=1, eps=1e-8)
    sums = units.new_zeros(len(picks), units.shape[1]).index_add(0, owner, units)
    return entropy + 1 - sums.square().sum() / counts.square().sum()


def check_consistency(
    seeds: Tensor,
    hidden: Tensor,
    shape: tuple[int, int],
    boxes: Sequence[CellBox],
    labels: Sequence[int],
    picks: Sequence[Tensor],
    threshold: float,
) -> Tensor:
    """``seeds`` ``(N, C)`` without those that are unlike the picks of their box.

    A seed in several boxes of its class stays if it is like any of them.
    """
    hidden = hidden.detach()
    units = F.normalize(hidden, dim=1, eps=1e-8).view(*shape, -1)
    likeness = seeds.new_full((*shape, seeds.shape[1]), -2.0)  # below every cosine: in no box
    for (x0, y0, x1, y1), label, cells in zip(boxes, labels, picks, strict=True):
        prototype = F.normalize(hidden[cells].mean(0), dim=0, eps=1e-8)
        likeness[y0:y1, x0:x1, label].clamp_(min=units[y0:y1, x0:x1] @ prototype)
    return seeds * ((likeness == -2) | (likeness >= threshold)).view_as(seeds)
