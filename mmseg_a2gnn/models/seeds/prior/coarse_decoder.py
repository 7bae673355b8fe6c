"""A small decoder from the frozen features of a box's crop to its mask. It knows no classes."""

from __future__ import annotations

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...backbones.base import resize_to
from .crops import BOX_EXTENT

_KEYS = 14  # cells a side


def _coordinates(size: int, device: torch.device) -> Tensor:
    """``(2, size, size)`` x and y in the crop, from -1 to 1."""
    steps = (torch.arange(size, device=device) + 0.5) / size * 2 - 1
    return torch.stack(torch.meshgrid(steps, steps, indexing="xy"))


@torch.no_grad()
def similar_cell_shares(features: Tensor, guess: Tensor) -> Tensor:
    """Of the cells that look like each cell, the shares that are object, outside, and unsure.

    This lets the decoder compare an object with its own surroundings, whatever both are.

    Args:
        features: ``(B, C, S, S)``.
        guess: ``(B, 1, s, s)`` logits from the level above.

    Returns:
        ``(B, 3, S, S)`` shares.
    """
    grid = (min(features.shape[2], _KEYS),) * 2
    mean = features.mean((2, 3), keepdim=True)
    queries, keys = (
        F.normalize((maps - mean).flatten(2).transpose(1, 2), dim=2, eps=1e-4)[:, None] * 10**0.5
        for maps in (features, resize_to(features, grid))
    )
    outside = (_coordinates(grid[0], features.device).abs().amax(0) > BOX_EXTENT).flatten().float()
    p = resize_to(guess.float().sigmoid(), grid).flatten(1) * (1 - outside)
    values = torch.stack([p, outside.expand_as(p), 4 * p * (1 - p)], 2)
    # The fused attention kernels want values as wide as keys.
    values = F.pad(values, (0, keys.shape[3] - 3))[:, None].to(keys.dtype)
    shares = F.scaled_dot_product_attention(queries, keys, values, scale=1.0)
    return shares[:, 0, :, :3].transpose(1, 2).unflatten(2, features.shape[2:])


class _Level(nn.Module):
    def __init__(self, channels: int, width: int, out: int, top: bool, deep: bool) -> None:
        super().__init__()
        self.lateral = nn.Sequential(
            nn.Dropout2d(0.5) if deep else nn.Identity(),
            nn.Conv2d(channels, width, 1, bias=False),
            nn.BatchNorm2d(width),
        )
        self.position = nn.Conv2d(4, width, 1)
        self.vote = None if top else nn.Conv2d(3, width, 1)
        self.gate = nn.Conv2d(2 * width, width, 1) if deep else None
        self.mix = nn.Sequential(
            nn.ReLU(), nn.Conv2d(width, out, 3, 1, 1, bias=False), nn.BatchNorm2d(out), nn.ReLU()
        )
        self.classify = nn.Conv2d(out, 1, 1)

    def forward(self, features: Tensor, above: Tensor, guess: Tensor) -> tuple[Tensor, Tensor]:
        xy = _coordinates(features.shape[2], features.device)
        x = self.lateral(features) + self.position(torch.cat([xy, xy * xy])[None])
        if self.vote:
            x = x + self.vote(4 * similar_cell_shares(features, guess) - 1.5)
            x = x + resize_to(above, x.shape[2:])
        if self.gate:
            distance = xy.abs().amax(0)
            zones = (zone.to(x.dtype) for zone in (distance < 0.6, distance > BOX_EXTENT))
            means = [(x * zone).sum((2, 3), keepdim=True) / zone.sum() for zone in zones]
            x = x * (1 + self.gate(torch.cat(means, 1)).tanh())
        x = self.mix(x)
        return x, self.classify(x)


class PriorDecoder(nn.Module):
    """Maps square feature maps, finest first, to ``(B, 1, S, S)`` logits at each of their sizes."""

    def __init__(self, channels: Sequence[int], widths: Sequence[int] = (32, 48, 64, 64)) -> None:
        super().__init__()
        outs = [widths[0] // 2, *widths]
        self.levels = nn.ModuleList(
            _Level(c, widths[i], outs[i], top=i == len(channels) - 1, deep=i >= 2)
            for i, c in enumerate(channels)
        )

    def forward(self, maps: Sequence[Tensor]) -> list[Tensor]:
        state = guess = None
        guesses = []
        for level, features in reversed(list(zip(self.levels, maps, strict=True))):
            state, guess = level(features, state, guess)
            guesses.append(guess.float())
        return guesses[::-1]
