"""A first guess at where each class is, from labels that say nothing of the background."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ....structures import IGNORE
from ....utils.dist import Team
from ...training.example_cache import Example, stack
from .cells import spread

_FIRST_PATCHES = 24  # that a tag owns, before its template is any good
_OWNED = 0.5  # of a map's peak


class Templates(nn.Module):
    """For each class, the whitened mean of its patches: Fisher's discriminant against all others.

    Marks say which patches those are. A tag starts with its whole image, and narrows it down.

    Args:
        channels: Of the patches.
        shrinkage: Of their covariance, towards its mean variance.
        rounds: How often a tag's patches are chosen again.
    """

    centre: Tensor
    weights: Tensor

    def __init__(self, channels: int, shrinkage: float, rounds: int) -> None:
        super().__init__()
        self.shrinkage, self.rounds = shrinkage, rounds
        self.register_buffer("centre", torch.zeros(channels))
        self.register_buffer("weights", torch.zeros(IGNORE, channels))

    def patches(self, example: Example) -> Tensor:
        """``(h, w, D)`` unit vectors, centred on the data set's mean."""
        patches = torch.from_numpy(example["patches"]).to(self.centre)
        return F.normalize(patches - self.centre, dim=2)

    def forward(self, example: Example) -> Tensor:
        """``(C, h, w)`` maps that peak at 1. The background's is 0."""
        patches = self.patches(example)
        return _peaking(spread(self._scores(example, patches).relu(), patches, 2))

    def _scores(self, example: Example, patches: Tensor) -> Tensor:
        return (patches @ self.weights[example["classes"].tolist()].T).permute(2, 0, 1)

    @torch.no_grad()
    def fit(self, examples: Sequence[Example], team: Team) -> None:
        """``examples`` are this rank's."""
        centre, device = torch.zeros_like(self.centre), self.centre.device
        for example in examples:
            centre += stack([example], "patches", device).mean((0, 2, 3)) / len(examples)
        team.average([centre])
        self.centre, covariance = centre, centre.new_zeros(len(centre), len(centre))
        step = min(7, 1 + len(examples) * team.size // 12)  # a large set needs only a sample
        for example in examples:
            some = self.patches(example).flatten(0, 1)[::step]
            covariance += some.T @ some / (len(some) * len(examples))
        team.average([covariance])
        covariance.diagonal().add_(self.shrinkage * covariance.diagonal().mean() + 1e-6)

        def solve(guess: Callable[[Tensor], Tensor]) -> None:
            sums = torch.zeros_like(self.weights)
            for example in examples:
                patches = self.patches(example)
                owned = _owned(example, guess(self._scores(example, patches))).flatten(1)
                sums[example["classes"].tolist()] += F.normalize(owned, p=1) @ patches.flatten(0, 1)
            team.average([sums])
            sums[0] = 0
            self.weights = F.normalize(torch.linalg.solve(covariance, sums.T).T).contiguous()

        solve(torch.ones_like)
        for number in range(self.rounds):
            solve(_near_peak if number else _best_few)


def _owned(example: Example, guess: Tensor) -> Tensor:
    """``(C, h, w)`` weights of each class's patches: from its mask, its marks or else ``guess``."""
    planes, grid = torch.from_numpy(example["marks"]).to(guess), (guess.shape[1], guess.shape[2])
    if "known" in example:
        known = torch.from_numpy(example["known"]).to(guess.device)
        planes += known == torch.arange(len(planes), device=guess.device).view(-1, 1, 1)
    planes, guess = F.adaptive_avg_pool2d(planes, grid), guess.float()
    if "saliency" in example:
        saliency = torch.from_numpy(example["saliency"]).to(guess)
        guess = guess * (0.02 + F.adaptive_avg_pool2d(saliency[None], grid))
    return torch.where(planes.sum((1, 2), keepdim=True) > 0, planes, guess)


def _peaking(maps: Tensor) -> Tensor:
    return maps / maps.amax((1, 2), keepdim=True).clamp(min=1e-6)


def _best_few(scores: Tensor) -> Tensor:
    count = max(1, min(_FIRST_PATCHES, scores[0].numel() // 8))
    return (scores >= scores.flatten(1).topk(count)[0][:, -1, None, None]).float()


def _near_peak(scores: Tensor) -> Tensor:
    maps = _peaking(scores)
    return ((maps > _OWNED) & (maps == maps.amax(0))).float()
