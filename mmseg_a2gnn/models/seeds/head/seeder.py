"""Seeds from a linear head on a frozen backbone, which learns from the user's own labels."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from mmengine.registry import MODELS
from torch import Tensor, nn

from ....ops.image import best_class, pad_to, renormalise, resize_maps, sure_labels
from ....ops.mask_overlap import mask_iou
from ....ops.tensors import normalise
from ....structures import IGNORE, Scene, Seeds
from ....utils.devices import device_of, seeded
from ...backbones.base import BackboneModel, resize_to
from ...training.example_cache import Example, ExampleCache, draw, stack
from ...training.trainer import Schedule, Trainer
from ..base import Seeder
from ..dense.hints import weigh_by_hints
from ..finetune import FinetuneTask, finetune
from .cells import CELL, FINE_CELL, describe, padded_shape, spread, to_pixels
from .templates import Templates

_CELLS = 160  # of each image, that the head learns from
_GAIN = 10  # features are unit vectors
_SHARPNESS = 20  # from a template's map to log odds
_MOST_MASKS, _MASK_STEPS = 100, 200


@MODELS.register_module()
class HeadSeeds(BackboneModel, Seeder):
    """A linear head tells each cell's class, among those that are named for its image.

    It learns from the marks. Where no mark shows the background, it also learns from a first guess
    by a template of each class. Given masks then tune it.

    Args:
        backbone: See ``BackboneModel``; it stays frozen. Its last map should be DINOv2's, and the
            others must have a stride of 8 or less. A graph with the same backbone shares its maps.
        train: The head's ``Schedule``.
        template_rounds: How often the patches of each tag are chosen again.
        shrinkage: Of the patches' covariance, for the templates.
        background: The first guess is background where no template reaches this share of its peak.
        reach: In that guess, a marked class fades by e over this geodesic distance from its marks.
        decay: Weight of the head's squared length in its loss.
        fine_weight: Multiplies the features of the earlier maps.
        smoothing: The share of the head's answer that is averaged over patches that look alike.
        background_odds: Multiplies the head's odds of background.
        stroke_odds: Multiplies them again, where the head has learned the background from marks
            alone. Those keep away from objects, which then come out too wide.
        nearness: The power of the geodesic distance to a class's marks that divides its score.
        unmarked_distance: Stands in for that distance where a class has no marks.
        threshold: The probability at which a pixel is sure.
    """

    ready = False
    marked_share: Tensor
    crop_size = None  # as ``AffinityGraph`` has it, for the cache of maps

    def __init__(
        self,
        backbone: dict[str, Any],
        train: dict[str, Any],
        template_rounds: int = 0,
        shrinkage: float = 0.3,
        background: float = 0.4,
        reach: float = 800,
        decay: float = 0.005,
        fine_weight: float = 0.5,
        smoothing: float = 0.5,
        background_odds: float = 1.0,
        stroke_odds: float = 1.0,
        nearness: float = 1.0,
        unmarked_distance: float = 100.0,
        threshold: float = 0.8,
    ) -> None:
        super().__init__(backbone, True, "seeds.backbone")
        if len(self.channels) < 2:
            raise ValueError("HeadSeeds needs a backbone with two maps or more")
        self.schedule, self.decay = Schedule(**train), decay
        self.background, self.reach, self.threshold = background, reach, threshold
        self.fine_weight, self.smoothing = fine_weight, smoothing
        self.background_odds, self.hinting = background_odds, (nearness, unmarked_distance)
        self.templates = Templates(self.channels[-1], shrinkage, template_rounds)
        self.stroke_odds = stroke_odds
        self.register_buffer("marked_share", torch.zeros(()))  # of images: every class has marks
        self.head = nn.Linear(sum(self.channels), IGNORE)
        self._forget()
        #: Gives what ``levels`` does. The pipeline puts its cache here.
        self.maps_of: Callable[[Scene], list[Tensor]] = self.levels

    @torch.no_grad()
    def levels(self, scene: Scene) -> list[Tensor]:
        """As ``AffinityGraph.levels``."""
        image = pad_to(scene.image, padded_shape(scene.shape))
        grid = image.shape[0] // CELL, image.shape[1] // CELL
        maps = [m.float() for m in self.extract(normalise([image], device_of(self)))]
        maps = [resize_to(m, grid) if m.shape[2] > grid[0] else m for m in maps]
        return [m.contiguous(memory_format=torch.channels_last) for m in maps]

    @torch.no_grad()
    def forward(self, scene: Scene) -> Seeds:
        return self.seeds(scene, self.example(scene))

    def example(self, scene: Scene) -> dict[str, np.ndarray]:
        return describe(scene, self.maps_of(scene))

    def seeds(self, scene: Scene, example: Example) -> Seeds:
        probs = to_pixels(self.guess(example), scene)
        labels = np.where(scene.marks != IGNORE, scene.marks, sure_labels(probs, self.threshold))
        return Seeds(probs, labels, labels)

    def guess(self, example: Example) -> np.ndarray:
        """``(C, h, w)`` probabilities of the fine cells."""
        rows, patches = example["classes"].tolist(), self.templates.patches(example)
        fine = self._fine(example)
        by_fine, by_patch = self.head.weight[rows].split([fine.shape[2], patches.shape[2]], 1)
        coarse = (_GAIN * patches @ by_patch.T + self.head.bias[rows]).permute(2, 0, 1)
        if self.smoothing:
            coarse = coarse.lerp(spread(coarse, patches, 1), self.smoothing)
        logits = resize_to(coarse[None], fine.shape[:2])[0]
        logits = logits + (_GAIN * fine @ by_fine.T).permute(2, 0, 1)
        logits[0] += math.log(self.background_odds) + self.marked_share * math.log(self.stroke_odds)
        grid = np.array(fine.shape[:2]) * (CELL // FINE_CELL)
        probs = resize_to(logits[None], grid.tolist())[0].softmax(0).cpu().numpy()
        return weigh_by_hints(probs, example, *self.hinting)

    def first_guess(self, example: Example) -> np.ndarray:
        """As ``guess``, from the templates."""
        grid = np.array(example["marks"].shape[1:]) * (CELL // FINE_CELL)
        scores = resize_maps(self.templates(example).contiguous().cpu().numpy(), grid.tolist())
        if "distances" in example:
            distances = example["distances"]
            scores *= np.exp(-np.where(np.isinf(distances), 0, distances) / self.reach)
        scores[0] = self.background
        if "saliency" in example:
            scores[1:] += 0.6 * (example["saliency"] - 0.5)
        return renormalise(np.exp(_SHARPNESS * scores))

    def fit(self, trainer: Trainer) -> None:
        if not (samples := trainer.choose(self.schedule)):
            return
        samples += [s for s in trainer.samples if not s.labels][: len(samples) // 2]

        def prepare(place: int) -> Iterator[Example]:
            yield dict(self.example(trainer.load(samples[place])), place=np.array(place))

        with trainer.examples("features", prepare, range(len(samples))) as images:
            self.templates.fit(images, trainer.team)
            every = range(len(images))
            self.marked_share.fill_(float(np.mean([_is_marked(images[i]) for i in every])))
            trainer.team.average([self.marked_share])
            pick = partial(self._lesson, images, trainer.seed)
            with trainer.examples("guesses", pick, every, shared=False) as cells:
                self._forget()
                trainer.train("head", self.head, self._loss, cells, self.schedule, 1)
                self._finetune(trainer, images, cells)
            trainer.offer_seeds([(samples[int(e["place"])], e) for e in images], self.seeds)

    def _forget(self) -> None:
        for parameter in self.head.parameters():
            nn.init.zeros_(parameter)

    def _fine(self, example: Example) -> Tensor:
        """``(h, w, D)``, centred on the image's own mean."""
        fine = torch.from_numpy(example["fine"]).to(self.head.weight)
        return self.fine_weight * F.normalize(fine - fine.mean((0, 1)), dim=2, eps=1e-4)

    def _lesson(self, images: ExampleCache, seed: int, index: int) -> Iterator[Example]:
        example = images[index]
        marks = example["marks"]
        weights = _balanced(marks & (marks.sum(0) == 1))
        if not _is_marked(example):
            sure = resize_maps(self.first_guess(example), marks.shape[1:]) > self.threshold
            guessed = _balanced(sure & ~marks.any(0))
            weights = guessed + weights * min(1, guessed.sum() / (2 * weights.sum() + 1e-6) or 1)
        with seeded(seed, "cells", int(example["place"])) as rng:
            yield self._drawn_cells(example, weights, rng)

    def _drawn_cells(
        self, example: Example, weights: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """The features and labels of some cells, drawn by ``(C, h, w)`` weights."""
        odds = weights.ravel().astype(float) + 1e-12
        picks = rng.choice(len(odds), _CELLS, p=odds / odds.sum())
        labels, rows, columns = np.unravel_index(picks, weights.shape)
        fine, patches = self._fine(example), self.templates.patches(example)
        places = fine.new_tensor((np.c_[columns, rows] + 0.5) / weights.shape[:0:-1] * 2 - 1)
        coarse = F.grid_sample(
            patches.permute(2, 0, 1)[None], places[None, None], "bilinear", "border", False
        )
        features = torch.cat([fine[rows.tolist(), columns.tolist()], coarse[0, :, 0].T], 1)
        labels = np.where(weights.ravel()[picks] > 0, labels, IGNORE)
        return dict(cells=features.half().cpu().numpy(), labels=labels, classes=example["classes"])

    def _loss(self, batch: list[Example], rng: np.random.Generator, done: float) -> Tensor:
        device, total = device_of(self), self.decay * self.head.weight.square().sum()
        for example in batch:
            rows = torch.from_numpy(example["classes"]).to(device)
            cells, labels = (stack([example], name, device)[0] for name in ("cells", "labels"))
            logits = F.linear(_GAIN * cells, self.head.weight[rows], self.head.bias[rows])
            errors = F.cross_entropy(logits, labels, ignore_index=IGNORE, reduction="sum")
            total = total + errors / (_CELLS * len(batch))
        return total

    def _finetune(self, trainer: Trainer, images: ExampleCache, weak: ExampleCache) -> None:
        if not any(sample.given for sample in trainer.samples):
            return
        # Masks that show no background would teach that there is none.
        own = [e for e in images if "known" in e and not e["known"].all()]
        own = [dict(e, source=e["place"]) for e in own[: -(-_MOST_MASKS // trainer.team.size)]]
        # Several ranks may have taken the same image.
        drawn = list(
            {int(e["place"]): e for part in trainer.team.exchange(own) for e in part}.values()
        )

        def loss(batch: list[Example], rng: np.random.Generator, done: float) -> Tensor:
            cells: list[Example] = [self._drawn_cells(e, _balanced(_known(e)), rng) for e in batch]
            # The weak labels keep the head from forgetting classes that no mask shows.
            return self._loss(cells + draw(weak, len(batch) // 2, rng), rng, done)

        def score(example: Example) -> float:
            truth, known = _known(example), example["known"] != IGNORE
            guess = best_class(resize_maps(self.guess(example), known.shape))
            pairs = [((guess == c) & known, t) for c, t in enumerate(truth) if c and t.any()]
            return float(np.mean([mask_iou(*pair) for pair in pairs] or 1))

        schedule = replace(self.schedule, lr=self.schedule.lr / 3, max_steps=_MASK_STEPS)
        finetune(self.head, FinetuneTask(drawn, loss, score, schedule), trainer)


def _is_marked(example: Example) -> bool:
    """Whether it has marks of every class, the background too."""
    return bool(example["marks"].any((1, 2)).all())


def _known(example: Example) -> np.ndarray:
    return example["known"] == np.arange(len(example["classes"]))[:, None, None]


def _balanced(planes: np.ndarray) -> np.ndarray:
    """Weights for ``(C, h, w)`` bool, halfway to giving each class the same."""
    return planes / np.sqrt(planes.sum((1, 2), keepdims=True) + 16)
