"""Class activation maps from a linear template of each class, on frozen features."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from mmengine.registry import MODELS
from torch import Tensor, nn

from ....ops.image import renormalise, resize_maps
from ....structures import IGNORE, Sample
from ....utils.devices import device_of
from ....utils.dist import Team
from ...backbones.base import resize_to
from ...training.example_cache import Example, ExampleCache, stack, to_cached
from ...training.trainer import Schedule, Trainer
from .hints import weigh_by_saliency

_SHARPNESS = 3  # the maps are scores, far flatter than probabilities
_SHRINKAGE = 3  # of the features' covariance, towards its mean variance


@MODELS.register_module()
class LinearCAM(nn.Module):
    """The first guess from tags or clicks.

    A classifier of whole images, or the clicks, point at some cells of each class. Its template
    is their mean, whitened: unlike the classifier, that does not learn single images by heart.

    Args:
        train: The classifier's ``Schedule``.
        background: The background's score, beside maps that peak at about 1.
        peak_power: A map that peaks at x times its class's usual peak is scaled by x to this.
        reach: A clicked class fades by e over this geodesic distance from its clicks.
        mirror: Average the last map with the mirror image's, which takes a third more of the
            backbone's time.
    """

    centre: Tensor
    templates: Tensor
    peaks: Tensor

    def __init__(
        self,
        channels: int,
        train: dict[str, Any],
        background: float = 0.2,
        peak_power: float = 0.0,
        reach: float = 400,
        mirror: bool = True,
    ) -> None:
        super().__init__()
        self.schedule, self.background = Schedule(**train), background
        self.peak_power, self.reach, self.mirror = peak_power, reach, mirror
        self.classify = nn.Linear(channels, IGNORE)
        nn.init.zeros_(self.classify.weight)
        nn.init.constant_(self.classify.bias, -2.0)
        self.register_buffer("centre", torch.zeros(channels))
        self.register_buffer("templates", torch.zeros(IGNORE, channels))
        self.register_buffer("peaks", torch.ones(IGNORE))

    @staticmethod
    def cached(maps: Sequence[Tensor]) -> dict[str, np.ndarray]:
        """What to keep of the backbone's maps, each ``(1 or 2, C, h, w)``; a second is mirrored."""
        *middle, top = (torch.cat([m[:1], m[1:].flip(3)]).float().mean(0)[None] for m in maps[-3:])
        looks = [resize_to(m - m.mean((2, 3), keepdim=True), top.shape[2:]) for m in middle]
        return dict(
            top=to_cached(top[0]),
            pooled=top[0].mean((1, 2)).cpu().numpy(),
            looks=to_cached(F.normalize(torch.cat([F.normalize(m) for m in looks], 1))[0]),
        )

    def _cells(self, example: Example, name: str = "top") -> Tensor:
        """``(cells, C)``."""
        return stack([example], name, device_of(self))[0].flatten(1).T

    def _clicked(self, example: Example, cells: int) -> Tensor:
        """``(C, cells)``, 1 where a class has a click."""
        shape = (round(cells**0.5),) * 2
        planes = resize_maps((example["distances"] == 0).astype(np.float32), shape)
        return self.centre.new_tensor(planes > 0).flatten(1)

    def fit(self, trainer: Trainer, images: ExampleCache, samples: Sequence[Sample]) -> None:
        named, device = sorted({c for sample in samples for c in sample.labels}), device_of(self)

        def loss(batch: list[Example], rng: np.random.Generator, done: float) -> Tensor:
            present = np.array([np.isin(named, example["classes"]) for example in batch])
            logits = self.classify(F.dropout(stack(batch, "pooled", device), 0.5))[:, named]
            return F.binary_cross_entropy_with_logits(logits, logits.new_tensor(present))

        if not all(sample.strokes for sample in samples if sample.labels):
            trainer.train("classifier", self, loss, images, self.schedule)
        self._fit_templates([images[i] for i in range(len(images))], trainer.team)

    @torch.no_grad()
    def _fit_templates(self, examples: Sequence[Example], team: Team) -> None:
        sums, counts = torch.zeros_like(self.templates), torch.zeros_like(self.peaks)
        first, second = torch.zeros_like(self.centre), torch.zeros_like(self.centre).diag()
        for example in examples:
            cells, classes = self._cells(example), example["classes"].tolist()
            if "distances" in example:
                shares = self._clicked(example, len(cells))
            else:
                shares = (self.classify.weight[classes] @ cells.T).relu().square() + 1e-9
                shares /= shares.sum(1, keepdim=True)
            sums[classes] += shares @ cells
            counts[classes] += shares.sum(1)
            some = cells[::9]
            first += some.mean(0) / len(examples)
            second += some.T @ some / (len(some) * len(examples))
        team.average([sums, counts, first, second])
        covariance = second - first.outer(first)
        covariance.diagonal().add_(_SHRINKAGE * covariance.diagonal().mean() + 1e-6)
        means = (sums - counts[:, None] * first) / counts[:, None].clamp(min=1e-6)
        self.centre, self.templates = first, torch.linalg.solve(covariance, means.T).T.contiguous()

        peaks, counts = torch.zeros_like(self.peaks), torch.zeros_like(self.peaks)
        for example in examples:
            peaks[example["classes"].tolist()] += self._scores(example).amax(1)
            counts[example["classes"].tolist()] += 1
        team.average([peaks, counts])
        self.peaks = (peaks + 1e-6) / (counts + 1e-6)

    def _scores(self, example: Example) -> Tensor:
        templates = self.templates[example["classes"].tolist()]
        return (templates @ self._cells(example).T - templates @ self.centre[:, None]).relu()

    def forward(self, example: Example) -> np.ndarray:
        """``(C, size, size)`` probabilities for a cached image."""
        looks, raw = self._cells(example, "looks"), self._scores(example)
        likeness = (looks @ looks.T).relu()
        spread = F.normalize(likeness.square(), p=1, dim=0, eps=1e-6)

        def spread_out(maps: Tensor) -> np.ndarray:
            """``(C, cells)``, mostly averaged over the cells that look alike, peaking at 1."""
            small = (maps + 2 * maps @ spread).unflatten(1, (round(len(looks) ** 0.5), -1))
            planes = resize_maps(small.cpu().numpy(), example["image"].shape)
            planes -= planes.min((1, 2), keepdims=True)
            return planes / (planes.max((1, 2), keepdims=True) + 1e-8)

        strength = (raw.amax(1) / self.peaks[example["classes"].tolist()]) ** self.peak_power
        scores = spread_out(raw) * strength.view(-1, 1, 1).cpu().numpy()
        if "distances" in example:
            distances, clicked = example["distances"], self._clicked(example, len(looks))
            alike = spread_out(torch.stack([(likeness * cells).amax(1) for cells in clicked]))
            near = (0.7 * scores + 0.3 * alike) * np.exp(-distances / self.reach)
            scores = np.where(np.isinf(distances), scores, near + 0.5 * np.exp(-distances / 25))
        scores[0] = self.background
        if "saliency" in example:
            scores[1:] += 0.1  # a salient part that no template knows is still some object
            return weigh_by_saliency(scores**_SHARPNESS, example["saliency"])
        return renormalise(scores**_SHARPNESS)
