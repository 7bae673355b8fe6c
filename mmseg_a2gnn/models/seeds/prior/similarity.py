"""Averaging maps over the cells of a crop that look alike, by features or by colour.

Given a map of the object so far, this tells a decoder whether each cell looks more like the object
or like its surroundings, whatever both are.
"""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor

from ...backbones.base import resize_to

_KEYS = 14  # cells a side
_BINS = 24, 7, 7  # of brightness, and of two colour differences


@torch.no_grad()
def mean_by_features(features: Tensor, values: Tensor) -> Tensor:
    """``(B, V, S, S)``: for each cell of ``(B, C, S, S)``, the mean ``values`` of similar cells.

    ``values`` is ``(B, V, s, s)``, over the same square at any size.
    """
    grid = (min(features.shape[2], _KEYS),) * 2
    features = features - features.mean((2, 3), keepdim=True)
    queries, keys = (
        F.normalize(maps.flatten(2).transpose(1, 2), dim=2, eps=1e-4)[:, None]
        for maps in (features, resize_to(features, grid))
    )
    padded = resize_to(values, grid).flatten(2).transpose(1, 2)
    # The fused attention kernels want values as wide as keys.
    padded = F.pad(padded, (0, keys.shape[3] - padded.shape[2]))[:, None].to(keys.dtype)
    shares = F.scaled_dot_product_attention(queries, keys, padded, scale=10.0)
    return shares[:, 0, :, : values.shape[1]].transpose(1, 2).unflatten(2, features.shape[2:])


@torch.no_grad()
def mean_by_colour(pixels: Tensor, values: Tensor) -> Tensor:
    """The same by colour: ``(B, 3, S, S)`` normalised RGB and ``(B, V, S, S)`` values."""
    red, green, blue = pixels.float().flatten(2).unbind(1)
    bins = torch.zeros_like(red)
    axes = (red + green + blue) / 3, red - green, (red + green) / 2 - blue
    for axis, count, reach in zip(axes, _BINS, (2.2, 0.9, 0.9), strict=True):
        axis = (axis - axis.mean(1, keepdim=True)) / reach
        bins = bins * count + ((axis + 1) * (count / 2)).floor().clamp(0, count - 1)
    weights = F.pad(values.float().flatten(2), (0, 0, 0, 1), value=1.0)
    index = bins.long()[:, None].expand_as(weights)
    totals = weights.new_zeros(*weights.shape[:2], _BINS[0] * _BINS[1] * _BINS[2])
    totals.scatter_add_(2, index, weights)
    shares = totals[:, :-1] / (totals[:, -1:] + 1)
    return shares.gather(2, index[:, :-1]).view(values.shape)
