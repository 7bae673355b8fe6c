"""SEAM (Wang et al., CVPR 2020): class activation maps that are equivariant to scale."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmengine.registry import MODELS
from torch import Tensor, nn

from ...backbones.base import BackboneModel, resize_to
from ...checkpoints import has_backbone, load_weights

_EPS = 1e-5


def _resize(maps: Tensor, shape: Sequence[int], aligned: bool = True) -> Tensor:
    return resize_to(maps, shape, align_corners=aligned)


def peak_normalise(cams: Tensor) -> Tensor:
    """``(B, C, H, W)``, each map scaled to [0, 1]."""
    cams = cams.relu()
    return (cams - _EPS).relu() / (cams.amax((2, 3), keepdim=True) + _EPS)


def best_object_only(cams: Tensor) -> Tensor:
    """The background becomes 1 less the best object, and the other objects 0."""
    best = cams[:, 1:].amax(1, keepdim=True)
    return torch.cat([1 - best, cams[:, 1:] * (cams[:, 1:] >= best)], 1)


@MODELS.register_module()
class SEAM(BackboneModel):
    """Maps ImageNet-normalised ``(B, 3, H, W)`` to raw and refined CAMs, background first.

    Args:
        backbone: See ``BackboneModel``. Its last three maps are used.
        checkpoint: Weights for all of it, under the published names or ours; or a run's trained
            stage, ``OUT/state/trained/seeds-KEY.pt``, on the same backbone.
        loss_weights: Beside the classification loss: of the one that pushes the lowest scores
            down, of that between the two scales, and of that between raw and refined maps.
    """

    aligned, tagged_only, prior_logit = True, False, 0.0

    def __init__(
        self,
        backbone: dict[str, Any],
        num_classes: int = 21,
        frozen: bool = False,
        checkpoint: str | None = None,
        loss_weights: tuple[float, float, float] = (1, 1, 1),
    ) -> None:
        filled = has_backbone(checkpoint, "seeds.model.checkpoint")
        super().__init__(backbone, frozen, "seeds.model.backbone", filled)
        self.pretrained, self.loss_weights = bool(checkpoint), loss_weights
        low, middle, top = self.channels[-3:]
        self.fc8 = nn.Conv2d(top, num_classes, 1, bias=False)
        self.f8_3, self.f8_4 = (
            nn.Conv2d(low, 64, 1, bias=False),
            nn.Conv2d(middle, 128, 1, bias=False),
        )
        self.f9 = nn.Conv2d(3 + 64 + 128, 192, 1, bias=False)
        nn.init.normal_(self.fc8.weight, std=0.1 / top**0.5)
        self.add_buffers()
        if checkpoint:
            load_weights(self, checkpoint, "seeds.model.checkpoint", trunk="backbone.")

    def add_buffers(self) -> None:
        """A subclass's own, which must be there before a checkpoint is loaded."""

    def levels(self, images: Tensor) -> list[Tensor]:
        """What the heads read: the images, and the backbone's last three maps, in float32."""
        return [images, *(m.float() for m in self.extract(images)[-3:])]

    def forward(
        self, images: Tensor, shape: Sequence[int] | None = None, tags: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Both are ``(B, C, *shape)``, by default the images' size. ``tags`` is as in ``loss``."""
        return self.heads(self.levels(images), shape or images.shape[2:], tags)

    def heads(
        self, levels: Sequence[Tensor], shape: Sequence[int], tags: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """``forward``, from ``levels``."""
        images, low, middle, top = levels
        cams = self._classify(top)
        scores = peak_normalise(cams.detach())
        if self.tagged_only and tags is not None:
            scores = scores * tags[..., None, None]
        parts = images, self.f8_3(low.detach()).relu(), self.f8_4(middle.detach()).relu()
        features = self.f9(torch.cat([_resize(part, cams.shape[2:]) for part in parts], 1))
        refined = self._refine(best_object_only(scores), features)
        return _resize(cams, shape, self.aligned), _resize(refined, shape, self.aligned)

    def _classify(self, top: Tensor) -> Tensor:
        return self.fc8(F.dropout2d(top, 0.5, self.training))

    @staticmethod
    def _refine(scores: Tensor, features: Tensor) -> Tensor:
        """Each cell's score becomes the mean of all cells', weighted by likeness."""
        units = features.flatten(2)
        units = units / (torch.linalg.vector_norm(units, dim=1, keepdim=True) + _EPS)
        blocks = []
        for block in units.split(1024, 2):  # bounds memory on large scales
            likeness = (units.transpose(1, 2) @ block).relu()
            blocks.append(scores.flatten(2) @ likeness / (likeness.sum(1, keepdim=True) + _EPS))
        return torch.cat(blocks, 2).view_as(scores)

    def loss(self, images: Tensor, tags: Tensor) -> Tensor:
        """``tags`` is ``(B, C)`` float, 1 for the background and for each class that is there."""
        small = [max(8, int(side * 0.3)) for side in images.shape[2:]]
        views = self.levels(images), self.levels(_resize(images, small))
        return self.views_loss(views, tags, small)

    def views_loss(
        self, views: Sequence[Sequence[Tensor]], tags: Tensor, shape: Sequence[int]
    ) -> Tensor:
        """The loss for the ``levels`` of the same images at two scales, compared at ``shape``."""
        present, total, normalised = tags[..., None, None], tags.new_zeros(()), []
        by_pooling, by_scales, by_crossing = self.loss_weights
        for levels in views:
            cams, refined = self.heads(levels, shape, tags)
            logits = cams.mean((2, 3)) + self.prior_logit
            named = F.multilabel_soft_margin_loss(logits[:, 1:], tags[:, 1:])
            best = (refined * present)[:, 1:].amax(1).flatten(1)
            lowest = best.topk(best.shape[1] // 4, largest=False).values.relu().mean()
            total = total + (named + by_pooling * lowest) / 2
            normalised.append((peak_normalise(cams) * present, peak_normalise(refined) * present))
        (cams, refined), (small_cams, small_refined) = normalised
        total = total + by_scales * (cams - small_cams)[:, 1:].abs().mean()
        for student, teacher in (refined, small_cams), (small_refined, cams):
            errors = (student - best_object_only(teacher.detach())).abs().flatten(1)
            worst = errors.topk(errors.shape[1] // 5, sorted=False).values
            total = total + by_crossing * worst.mean()
        return total


@MODELS.register_module()
class CentredSEAM(SEAM):
    """SEAM for a frozen backbone, whose features cannot adapt to the heads.

    The classifier sees them less the data set's mean, ``centre``: otherwise it spends its weights
    on cancelling that mean. A classifier of few images also fires for absent classes, so in the
    refinement only the tagged ones compete for a cell.

    Args:
        prior_logit: Added to the pooled maps in the loss. It says that most classes are absent,
            which centred maps cannot.
    """

    aligned, tagged_only = False, True
    centre: Tensor

    def __init__(
        self,
        backbone: dict[str, Any],
        frozen: bool = True,
        prior_logit: float = -3.0,
        **options: Any,
    ) -> None:
        super().__init__(backbone, frozen=frozen, **options)
        self.prior_logit = prior_logit
        # Likeness starts as the backbone's own. It ignores scale, so small weights learn faster.
        for layer in () if self.pretrained else (self.f8_3, self.f8_4, self.f9):
            nn.init.orthogonal_(layer.weight, 0.3)

    def add_buffers(self) -> None:
        self.register_buffer("centre", torch.zeros(self.channels[-1]))

    def levels(self, images: Tensor) -> list[Tensor]:
        """All on the last map's grid, which makes them small enough to cache."""
        *others, top = super().levels(images)
        return [*(resize_to(m, top.shape[2:]) for m in others), top]

    def _classify(self, top: Tensor) -> Tensor:
        weight = self.fc8.weight.flatten(1)
        return F.conv2d(top, self.fc8.weight, -weight @ self.centre)
