"""A decoder from a box's view to its mask, at the crop's own resolution. It knows no classes."""

from __future__ import annotations

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...backbones.base import resize_to
from .crops import BOX_EXTENT
from .similarity import mean_by_colour, mean_by_features
from .views import HINTS

_POSITIONS = HINTS + 5
_REGIONS = 4


def inner(maps: Tensor) -> Tensor:
    """The part of ``(..., S, S)`` that is the box."""
    margin = round(maps.shape[-1] * (1 - BOX_EXTENT) / 2)
    return maps[..., margin:-margin, margin:-margin]


def _position_maps(hints: Tensor) -> Tensor:
    """``hints`` with five more planes: x, y, their squares, and last 1 outside the box."""
    steps = (torch.arange(hints.shape[2], device=hints.device) + 0.5) / hints.shape[2] * 2 - 1
    xy = torch.stack(torch.meshgrid(steps, steps, indexing="xy")) / BOX_EXTENT
    planes = torch.cat([xy, xy * xy, (xy.abs().amax(0, keepdim=True) > 1).float()])
    positions = torch.cat([hints, planes.expand(len(hints), -1, -1, -1)], 1)
    return positions.contiguous(memory_format=torch.channels_last)


def _region_maps(guess: Tensor, positions: Tensor) -> Tensor:
    """``(B, 4, S, S)``: the object; outside every box; in another box alone; in doubt."""
    outside, others = positions[:, -1:], torch.maximum(positions[:, 1:2], positions[:, 3:4])
    p = resize_to(guess.detach().float(), positions.shape[2:]).sigmoid() * (1 - outside)
    return torch.cat([p, outside * (1 - others), outside * others, 4 * p * (1 - p)], 1)


def _conv(wide: int, out: int, size: int = 3) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(wide, out, size, 1, size // 2, bias=False), nn.BatchNorm2d(out))


class _Block(nn.Module):
    """Two convolutions, steered by the mean state of the object and of its surroundings."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = _conv(width, width), _conv(width, width)
        self.steer = nn.Linear(2 * width, 2 * width)

    def forward(self, x: Tensor, zones: Tensor) -> Tensor:
        means = zones.to(x.dtype) @ x.flatten(2).transpose(1, 2)
        gain, shift = self.steer(means.flatten(1))[..., None, None].chunk(2, 1)
        y = torch.addcmul(shift, self.first(x), 1 + gain.tanh()).relu_()
        return (x + self.second(y)).relu_()


class _Level(nn.Module):
    def __init__(self, channels: int, width: int, out: int, blocks: int, by_colour: bool) -> None:
        super().__init__()
        self.drop = nn.Dropout2d(0.2) if channels > 100 else nn.Identity()
        self.lateral = _conv(channels, width, 1)
        self.by_colour = by_colour
        self.clues = nn.Conv2d(_POSITIONS + _REGIONS * (1 + by_colour), width, 1)
        self.blocks = nn.ModuleList(_Block(width) for _ in range(blocks))
        self.narrow = nn.Conv2d(width, out, 1)
        self.classify = nn.Conv2d(width, 1, 1)

    def forward(
        self,
        features: Tensor,
        pixels: Tensor,
        positions: Tensor,
        above: Tensor | None,
        guess: Tensor,
    ) -> tuple[Tensor, Tensor]:
        shape = features.shape[2:]
        positions = resize_to(positions, shape)
        regions = _region_maps(guess, positions)
        means = [mean_by_features(features, regions)]
        if self.by_colour:
            means.append(mean_by_colour(resize_to(pixels, shape), regions))
        clues = torch.cat([positions, *(4 * mean - 1 for mean in means)], 1)
        x = self.lateral(self.drop(features))
        x = x + self.clues(clues.contiguous(memory_format=torch.channels_last))
        x = (x if above is None else x + resize_to(above, shape)).relu_()
        zones = torch.cat([regions[:, :1], positions[:, -1:]], 1).flatten(2)
        zones = zones / (zones.sum(2, keepdim=True) + 1e-3)
        for block in self.blocks:
            x = block(x, zones)
        return self.narrow(x), self.classify(x).float()


class PixelDecoder(nn.Module):
    """Works down from the backbone's coarsest map to the pixels, and guesses at each level.

    Args:
        channels: Of the backbone's four maps, at strides 4 to 32.
    """

    def __init__(self, channels: Sequence[int]) -> None:
        super().__init__()
        widths, blocks = (16, 32, 48, 96, 96), (1, 1, 2, 1)
        self.levels = nn.ModuleList(
            _Level(c, widths[i + 1], widths[i], blocks[i], by_colour=i < 2)
            for i, c in enumerate(channels)
        )
        self.stem = nn.Conv2d(3, widths[0], 4, 2, 1)
        self.draw = nn.Sequential(
            nn.ReLU(inplace=True),
            nn.Conv2d(widths[0], widths[0], 3, 1, 1),
            nn.ReLU(inplace=True),
            nn.Conv2d(widths[0], 4, 3, 1, 1),
        )

    def forward(self, maps: Sequence[Tensor], pixels: Tensor, hints: Tensor) -> list[Tensor]:
        """Logits ``(B, 1, s, s)``: first of the box's own pixels, then of the crop at each map.

        Args:
            maps: The backbone's, finest first.
            pixels: ``(B, 3, S, S)`` normalised crops.
            hints: ``(B, HINTS, S / 4, S / 4)``, as in ``View``.
        """
        positions = _position_maps(hints)
        state, guesses = None, [4 * (1 - positions[:, -3:-1].sum(1, keepdim=True))]  # an ellipse
        small = F.avg_pool2d(pixels, 4)
        for level, features in reversed(list(zip(self.levels, maps, strict=True))):
            state, guess = level(features, small, positions, state, guesses[0])
            guesses.insert(0, guess)
        assert state is not None
        x = self.stem(inner(pixels - small.mean((2, 3), keepdim=True)))
        detail = F.pixel_shuffle(self.draw(x + resize_to(inner(state), x.shape[2:])), 2).float()
        return [detail + resize_to(inner(guesses[0]), detail.shape[2:]), *guesses[:-1]]


def mask_loss(guesses: Sequence[Tensor], targets: Tensor) -> Tensor:
    """``(B,)`` cross entropy and soft IoU of the decoder's output.

    ``targets`` is ``(B, 1, S, S)`` in [0, 1], over the whole crop.
    """

    def level_loss(logits: Tensor, wanted: Tensor) -> Tensor:
        entropy = F.binary_cross_entropy_with_logits(logits, wanted, reduction="none")
        p, axes = logits.sigmoid(), (1, 2, 3)
        overlap = (p * wanted).mean(axes)
        size = (p * p + wanted * wanted).mean(axes)
        # A thin object would otherwise count for little.
        return (
            entropy.mean(axes) / (wanted.mean(axes) + 0.25) + 1 - overlap / (size - overlap + 1e-4)
        )

    loss = level_loss(guesses[0], inner(targets))
    for guess in guesses[1:]:
        targets = resize_to(targets, guess.shape[2:])
        loss = loss + 0.15 * level_loss(guess, targets)
    return loss
