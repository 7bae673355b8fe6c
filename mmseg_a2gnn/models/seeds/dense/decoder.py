"""A small segmentation decoder on frozen features, and its losses."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ....ops.winograd import Conv3x3
from ....structures import IGNORE
from ...backbones.base import resize_to


class _Head(nn.Module):
    def __init__(self, channels: Sequence[int], dropout: float, width: int = 64) -> None:
        super().__init__()
        self.dropout = dropout
        self.laterals = nn.ModuleList(  # stored weights are named by their place
            nn.Sequential(nn.Identity(), nn.Conv2d(c, width, 1, bias=False), nn.BatchNorm2d(width))
            for c in channels
        )
        self.mix = nn.Sequential(
            nn.ReLU(inplace=True),
            Conv3x3(width, width),
            nn.BatchNorm2d(width),
            nn.ReLU(inplace=True),
        )
        self.classify = nn.Linear(width, IGNORE)

    def drop(self, maps: Sequence[Tensor]) -> list[Tensor]:
        """The maps that this head takes, in training with some channels dropped."""
        kept = maps[: len(self.laterals)]
        return [nn.functional.dropout2d(m, self.dropout, self.training) for m in kept[::-1]][::-1]

    def forward(self, maps: Sequence[Tensor], classes: Tensor) -> Tensor:
        """``maps`` come from ``drop``."""
        x = self.laterals[-1](maps[-1])
        for i in reversed(range(len(maps) - 1)):
            x = self.laterals[i](maps[i]).add_(resize_to(x, maps[i].shape[2:]))
        rows = nn.functional.one_hot(classes.clamp(min=0), IGNORE).float()
        # With the cells first, the gradient comes back channels last, as the layers need it.
        cells = self.mix(x).flatten(2).transpose(1, 2)
        logits = (cells @ (rows @ self.classify.weight).transpose(1, 2)).float()
        logits = logits.transpose(1, 2).unflatten(2, x.shape[2:])
        bias = (rows @ self.classify.bias).float().masked_fill(classes < 0, -1e4)
        return logits.contiguous() + bias[..., None, None]


class DenseDecoder(nn.Module):
    """Two heads, which score for each image only the classes that are named for it.

    The deepest map knows what an object is, but draws it as a blob. So the second head goes
    without that map, and has to follow texture.
    """

    def __init__(self, channels: Sequence[int], dropout: float) -> None:
        super().__init__()
        self.deep, self.shallow = _Head(channels, dropout), _Head(channels[:-1], dropout * 2 / 3)

    def forward(self, maps: Sequence[Tensor], classes: Tensor) -> Tensor:
        """Maps, finest first, and ``(B, C)`` labels padded with -1, to ``(2, B, C, S, S)``."""
        return torch.stack([head(head.drop(maps), classes) for head in (self.deep, self.shallow)])


def partial_cross_entropy(logits: Tensor, labels: Tensor, balance: float) -> Tensor:
    """The mean over the labelled cells of ``(B, S, S)``; 0 if there are none.

    With ``balance`` 1, each class of each image weighs the same, whatever its size.
    """
    classes = torch.arange(logits.shape[1], device=logits.device).view(-1, 1, 1)
    weights = (labels[:, None] == classes).float()
    weights = weights * (weights.sum((2, 3), keepdim=True) + 10) ** -balance
    return -(logits.log_softmax(1) * weights).sum() / weights.sum().clamp(min=1e-6)


def colour_potts(probs: Tensor, lab: Tensor, sigma: float = 6.0) -> Tensor:
    """The mean chance that cells 1 or 3 apart differ in class, weighted by likeness in colour."""
    terms = []
    for step in 1, 3:
        for axis in 2, 3:
            length = probs.shape[axis] - step
            (p, q), (a, b) = (
                (x.narrow(axis, 0, length), x.narrow(axis, step, length)) for x in (probs, lab)
            )
            likeness = torch.exp(-((a - b).square().sum(1) / (2 * sigma**2)).clamp(max=30))
            terms.append((likeness * (1 - (p * q).sum(1))).mean())
    return torch.stack(terms).mean()
