"""The box prior: one mask decoder for all classes, which learns from boxes alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from mmengine.registry import MODELS
from torch import Tensor, nn

from ....ops.image import jitter_colour, resize, to_lab
from ....ops.tensors import normalise
from ....structures import Sample, Scene, Seeds
from ....utils.devices import device_of, seeded
from ...backbones.base import BackboneModel, resize_to
from ...checkpoints import load_weights
from ...training.example_cache import Example, stack, to_cached
from ...training.trainer import Schedule, Trainer
from ..base import Seeder, seeds_from_box_masks
from ..grabcut import grabcut, is_plausible
from . import losses
from .coarse_decoder import PriorDecoder
from .crops import CROP_SIZE, MASK_SIZE, box_frame, box_part, crop_points, cut

_BATCH = 8


def _within(points: np.ndarray, low: np.ndarray | float, high: np.ndarray) -> np.ndarray:
    """``(S, S)`` bool for ``(S, S, 2)`` points."""
    return np.asarray(((points > low) & (points < high)).all(2))


def agreement(views: np.ndarray) -> float:
    """The soft IoU of ``(V, S, S)`` probabilities of one box."""
    return float(views.min(0).sum() / max(views.max(0).sum(), 1e-6))


@MODELS.register_module()
class BoxPrior(BackboneModel, Seeder):
    """Seeds from a decoder that sees each box's crop.

    Args:
        backbone: See ``BackboneModel``; it stays frozen.
        checkpoint: The decoder to start from. It belongs to one backbone.
        crop_sizes: Predictions are averaged over these, each a multiple of 32, and their mirrors.
        threshold: Pixels with a class at least this probable are seeds.
        train: A ``Schedule`` for learning from the user's boxes, with GrabCut as the teacher.
    """

    def __init__(
        self,
        backbone: dict[str, Any],
        checkpoint: str | None = None,
        crop_sizes: Sequence[int] = (CROP_SIZE,),
        threshold: float = 0.9,
        train: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(backbone, True, "seeds.backbone")
        if not (checkpoint or train):
            raise ValueError("set seeds.checkpoint or seeds.train")
        self.channels = self.channels[-4:]
        self.decoder = self.new_decoder(checkpoint).to(memory_format=torch.channels_last)
        self.crop_sizes, self.threshold, self.ready = crop_sizes, threshold, bool(checkpoint)
        self.schedule = Schedule(**train) if train else None
        if checkpoint:
            load_weights(self.decoder, checkpoint, "seeds.checkpoint")

    def new_decoder(self, checkpoint: str | None) -> nn.Module:
        return PriorDecoder(self.channels)

    def forward(self, scene: Scene) -> Seeds:
        masks, steadiness = self.box_masks(scene.original, scene.original_boxes)
        seeds = self.paint(scene, masks)
        seeds.steadiness = np.array(steadiness)
        return seeds

    def paint(self, scene: Scene, masks: list[np.ndarray]) -> Seeds:
        return seeds_from_box_masks(scene, masks, self.threshold)

    @torch.no_grad()
    def box_masks(
        self, image: np.ndarray, boxes: np.ndarray
    ) -> tuple[list[np.ndarray], list[float]]:
        """For each box of ``(H, W, 3)`` uint8 RGB, a float32 square and its ``steadiness``."""
        masks: list[np.ndarray] = []
        steadiness = []
        for start in range(0, len(boxes), _BATCH // 2):
            frames = [box_frame(box) for box in boxes[start : start + _BATCH // 2]]
            logits = []
            for size in self.crop_sizes:
                crops = normalise([cut(image, frame, size) for frame in frames], device_of(self))
                maps = self.extract(torch.cat([crops, crops.flip(3)]))[-4:]
                with self.autocast():
                    plain, mirrored = self.decoder(maps)[0].chunk(2)
                logits.append(resize_to((plain + mirrored.flip(3)) / 2, (3 * MASK_SIZE,) * 2))
            masks += map(box_part, torch.stack(logits).mean(0).sigmoid()[:, 0].cpu().numpy())
            for views in torch.cat([plain, mirrored.flip(3)], 1).sigmoid().cpu().numpy():
                steadiness.append(agreement(np.stack([box_part(view) for view in views])))
        return masks, steadiness

    def fit(self, trainer: Trainer) -> None:
        if not self.schedule:
            return

        def prepare(sample: Sample) -> Iterator[Example]:
            scene = trainer.load(sample)
            with seeded(trainer.seed, sample.id) as rng:
                for box in rng.permutation(scene.original_boxes)[:8]:  # bounds the cache
                    yield from self.box_examples(scene.original, box, 3, rng)

        with trainer.examples("box crops", prepare, trainer.choose(self.schedule)) as cache:
            trainer.train("box prior", self, self.loss, cache, self.schedule)

    def box_examples(
        self, image: np.ndarray, box: np.ndarray, count: int, rng: np.random.Generator
    ) -> list[Example]:
        """``count`` views of a box. Some are loose and turned, as people's boxes are."""
        teacher = grabcut(image, box, rounds=2, max_side=160)
        crops, fields = [], []
        for view in range(count):
            frame = box_frame(box, flip=view % 2 == 1)
            if rng.random() < 0.3:
                slack = (rng.random(4) ** 2 * rng.choice([0.12, 0.35]) - 0.01) * [-1, -1, 1, 1]
                loose = box + slack * np.tile(box[2:] - box[:2], 2)
                frame = box_frame(loose, view % 2 == 1, rng.normal(0, 0.12))
            crop = cut(image, frame, CROP_SIZE)
            crops.append(jitter_colour(crop, rng) if view >= 2 else crop)
            points = crop_points(frame, MASK_SIZE)
            inside = _within(points, box[:2], box[2:])
            # The repeated edge past the image is neither object nor background.
            real = _within(points, 4, np.subtract(image.shape[1::-1], 4))
            to_box = np.diag([*np.divide(teacher.shape[::-1], box[2:] - box[:2]), 1])
            to_box[:2, 2] = -box[:2] * to_box.diagonal()[:2]
            target = cut(teacher, to_box @ frame, MASK_SIZE, zero_outside=True)
            fields.append(self.targets(crop, target, inside, real, is_plausible(teacher)))
        return self.with_features(crops, fields)

    @staticmethod
    def targets(
        crop: np.ndarray, target: np.ndarray, inside: np.ndarray, real: np.ndarray, trusted: bool
    ) -> Example:
        """What ``loss`` needs of a uint8 RGB crop; the maps are ``MASK_SIZE`` square."""
        lab = to_lab(resize(crop, inside.shape)).astype(np.float16)
        # Masks are clipped to their boxes, so the cells beside one need not fall off.
        near = F.max_pool2d(torch.from_numpy(inside)[None].float(), 3, 1, 1)[0].numpy() > 0
        outside = real & ~near
        return dict(lab=lab, target=target, inside=inside, outside=outside, ok=np.array(trusted))

    def with_features(self, crops: Sequence[np.ndarray], fields: list[Example]) -> list[Example]:
        maps = self.extract(normalise(crops, device_of(self)))[-4:]
        return [
            {**example, **{f"level{k}": to_cached(level[i]) for k, level in enumerate(maps)}}
            for i, example in enumerate(fields)
        ]

    def guesses(self, maps: list[Tensor], batch: list[Example]) -> list[Tensor]:
        """``(B, 1, s, s)`` logits of the whole crops, at the size of each of their ``maps``."""
        return self.decoder(maps)

    def loss(self, batch: list[Example], rng: np.random.Generator, done: float) -> Tensor:
        device = device_of(self)
        lab, target, inside, outside, trusted = (
            stack(batch, name, device) for name in ("lab", "target", "inside", "outside", "ok")
        )
        with self.autocast():
            maps = [stack(batch, f"level{k}", device) for k in range(len(self.channels))]
            finest, *coarser = self.guesses(maps, batch)
        finest = resize_to(finest, target.shape[1:])
        logits, probs = finest[:, 0], finest[:, 0].sigmoid()
        # From scratch, the colour loss alone would settle on an empty or a full mask.
        colour_weight = 1.5 * (1 if self.ready else min(1, 5 * done))
        loss = (
            0.25 * losses.tightness_loss(logits, inside)
            + losses.outside_loss(logits, outside)
            + colour_weight * losses.colour_loss(probs, lab, inside)
            + 2 * losses.dice_loss(probs, target, inside | outside, trusted)
        )
        for guess in coarser:
            wanted = resize_to((probs.detach() * inside)[:, None], guess.shape[2:])
            loss = loss + 0.2 * F.binary_cross_entropy_with_logits(guess, wanted)
        return loss
