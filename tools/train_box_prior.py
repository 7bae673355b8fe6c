#!/usr/bin/env python3
"""Train the box prior's decoder from boxes alone, as the one that ships was.

Round one learns from GrabCut. Where it and GrabCut agree, the mask is good enough to cut the
object out. Round two also learns from collages of those cut-outs, whose masks are exact and whose
backgrounds are cluttered: GrabCut itself only succeeds on plain ones.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch

from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.labeling.scenes import load_scene
from mmseg_a2gnn.models import checkpoints
from mmseg_a2gnn.models.seeds.grabcut import grabcut, is_plausible
from mmseg_a2gnn.models.seeds.prior.box_training import box_examples, loss_targets
from mmseg_a2gnn.models.seeds.prior.crops import CROP_SIZE, MASK_SIZE, box_frame, box_part, cut
from mmseg_a2gnn.models.seeds.prior.priors import BoxPrior
from mmseg_a2gnn.models.training.example_cache import Example
from mmseg_a2gnn.models.training.trainer import Schedule, Trainer
from mmseg_a2gnn.ops.image import jitter_colour, resize
from mmseg_a2gnn.structures import InputOptions, Sample
from mmseg_a2gnn.structures.boxes import corners
from mmseg_a2gnn.utils.devices import choose_device, seeded
from mmseg_a2gnn.utils.dist import Team
from mmseg_a2gnn.utils.workers import default_workers, parallel_map

Cutout = tuple[np.ndarray, np.ndarray]  # a crop, uint8 RGB, and its float32 alpha
TIGHT_BOX = np.array([1, 1, 7, 7]) * CROP_SIZE / 8


@torch.no_grad()
def find_cutouts(prior: BoxPrior, sample: Sample) -> list[Cutout]:
    image, boxes = read_image(sample.path), corners(sample.boxes)
    boxes = boxes[(boxes[:, 2:] - boxes[:, :2]).min(1) > 32]
    cutouts = []
    for box, guess in zip(boxes, prior.predictor.box_masks(image, boxes)[0], strict=True):
        alpha = np.zeros((CROP_SIZE, CROP_SIZE), np.float32)
        part = box_part(alpha)
        mask, guess = resize(grabcut(image, box, 2, 224), part.shape), resize(guess, part.shape)
        both, either = (mask > 0.5) & (guess > 0.5), (mask > 0.5) | (guess > 0.5)
        if is_plausible(mask) and both.sum() > 0.7 * either.sum():
            part[:] = mask * (guess > 0.15)
            cutouts.append((cut(image, box_frame(box), CROP_SIZE), alpha))
    return cutouts


@dataclass
class Collages:
    prior: BoxPrior
    cutouts: list[Cutout]

    def __post_init__(self) -> None:
        # Thin objects are the ones that GrabCut teaches worst.
        weights = np.array([1.05 - box_part(alpha).mean() for _, alpha in self.cutouts], float)
        self.odds = weights / weights.sum()

    def place(self, box: np.ndarray, rng: np.random.Generator) -> Cutout:
        """A random cut-out, turned a little and stretched to fit ``box`` tightly."""
        crop, alpha = self.cutouts[rng.choice(len(self.cutouts), p=self.odds)]
        turn = cv2.getRotationMatrix2D((0, 0), rng.normal(0, 15), 1)[:, :2] * [
            rng.choice([-1, 1]),
            1,
        ]
        points = np.argwhere(alpha[::2, ::2] > 0.5)[:, ::-1] * 2 @ turn.T
        scale = (box[2:] - box[:2]) / (np.ptp(points, axis=0) + 1)
        matrix = np.column_stack([scale[:, None] * turn, box[:2] - points.min(0) * scale])
        moved = cv2.warpAffine(crop, matrix, alpha.shape, borderMode=cv2.BORDER_REPLICATE)
        return moved, cv2.warpAffine(alpha, matrix, alpha.shape)[..., None]

    def bystander(self, rng: np.random.Generator) -> Cutout:
        size, angle = rng.uniform(70, 200, 2), rng.uniform(0, 2 * np.pi)
        centre = CROP_SIZE / 2 + rng.uniform(60, 120) * np.array([np.cos(angle), np.sin(angle)])
        return self.place(np.concatenate([centre - size / 2, centre + size / 2]), rng)

    def compose(self, image: np.ndarray, rng: np.random.Generator) -> Cutout:
        """An object on a random part of ``image``, at times with others behind and before it."""
        size = rng.uniform(0.2, 0.75, 2) * image.shape[1::-1]
        corner = rng.random(2) * (image.shape[1::-1] - size)
        canvas = cut(image, box_frame(np.r_[corner, corner + size]), CROP_SIZE).astype(np.float32)
        if rng.random() < 0.4:
            crop, alpha = self.bystander(rng)
            canvas += alpha * (crop - canvas)
        crop, mask = self.place(TIGHT_BOX + rng.random(4) ** 3 * [14, 14, -14, -14], rng)
        canvas += mask * (jitter_colour(crop, rng) - canvas)
        if rng.random() < 0.4:
            crop, alpha = self.bystander(rng)
            if (alpha * mask).sum() < 0.35 * mask.sum():
                canvas += alpha * (crop - canvas)
                mask = mask * (1 - alpha)
        side = int(rng.uniform(32, 160)) if rng.random() < 0.5 else CROP_SIZE  # a small object
        blurred = resize(resize(canvas, (side, side)), canvas.shape).clip(0, 255)
        return blurred.astype(np.uint8), resize(mask[..., 0], (MASK_SIZE, MASK_SIZE))

    def examples(self, image: np.ndarray, rng: np.random.Generator) -> list[Example]:
        inside = np.zeros((MASK_SIZE, MASK_SIZE), bool)
        box_part(inside)[:] = True
        pairs = [self.compose(image, rng) for _ in range(7)]
        features = self.prior.predictor.features([crop for crop, _ in pairs])
        return [
            {**loss_targets(*pair, inside, np.ones_like(inside), True), **maps}
            for pair, maps in zip(pairs, features, strict=True)
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="boxes, in any format that `a2gnn label` reads")
    parser.add_argument("out", type=Path, help="the checkpoint to write")
    parser.add_argument("--images")
    parser.add_argument("--variant", type=int, default=2, help="of EfficientNet-Lite")
    parser.add_argument("--steps", type=int, default=3600, help="of round two")
    parser.add_argument("--device")
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} exists. Name a new file.")

    samples = [
        s for s in read_dataset(args.data, InputOptions(images=args.images)).samples if s.boxes
    ]
    first = dict(epochs=6, batch_size=16, lr=3e-3, max_steps=args.steps)
    with seeded("box prior"):
        prior = BoxPrior(dict(type="EfficientNetLite", variant=args.variant), train=first)
    prior.to(choose_device(args.device)).eval()
    with tempfile.TemporaryDirectory() as folder:
        load, workers = partial(load_scene, max_side=640), default_workers()
        trainer = Trainer(samples, load, Path(folder), Team(), 0, workers, amp=False)
        prior.fit(trainer)
        prior.ready = True
        found = parallel_map(partial(find_cutouts, prior), samples, workers)
        collages = Collages(prior, [cutout for cutouts in found for cutout in cutouts])

        def prepare(sample: Sample) -> Iterator[Example]:
            image = read_image(sample.path)
            with seeded("round two", sample.id) as rng:
                for box in corners(sample.boxes):
                    views = max(2, round(0.42 * np.prod(box[2:] - box[:2]) ** 0.3))
                    yield from box_examples(prior.predictor, image, box, min(views, 16), rng)
                for _ in range(2 if collages.cutouts else 0):
                    yield from collages.examples(image, rng)

        second = Schedule(0, batch_size=16, lr=3e-3, min_steps=args.steps)
        with trainer.examples("crops and collages", prepare, samples) as cache:
            trainer.train("round two", prior, prior.loss, cache, second)
    checkpoints.save(args.out, {k: v.cpu() for k, v in prior.decoder.state_dict().items()})


if __name__ == "__main__":
    main()
