"""Training a prior's decoder from boxes alone, with GrabCut as its teacher."""

from __future__ import annotations

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ....ops.image import jitter_colour, resize, to_lab
from ....utils.devices import device_of
from ...backbones.base import resize_to
from ...training.example_cache import Example, stack
from ..grabcut import grabcut, is_plausible
from . import losses
from .crops import CROP_SIZE, MASK_SIZE, box_frame, crop_points, cut
from .predictor import Predictor


def _within(points: np.ndarray, low: np.ndarray | float, high: np.ndarray) -> np.ndarray:
    """``(S, S)`` bool for ``(S, S, 2)`` points."""
    return np.asarray(((points > low) & (points < high)).all(2))


def box_examples(
    predictor: Predictor, image: np.ndarray, box: np.ndarray, count: int, rng: np.random.Generator
) -> list[Example]:
    """``count`` views of a box. Some are loose and turned, as people's boxes are."""
    teacher = grabcut(image, box, rounds=2, max_side=160)
    to_box = np.diag([*np.divide(teacher.shape[::-1], box[2:] - box[:2]), 1])
    to_box[:2, 2] = -box[:2] * to_box.diagonal()[:2]
    crops, targets = [], []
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
        target = cut(teacher, to_box @ frame, MASK_SIZE, zero_outside=True)
        targets.append(loss_targets(crop, target, inside, real, is_plausible(teacher)))
    inputs = predictor.examples(image, box, crops)
    return [{**a, **b} for a, b in zip(targets, inputs, strict=True)]


def loss_targets(
    crop: np.ndarray, target: np.ndarray, inside: np.ndarray, real: np.ndarray, trusted: bool
) -> Example:
    """What ``box_loss`` needs of a uint8 RGB crop. The three maps are ``MASK_SIZE`` square."""
    lab = to_lab(resize(crop, inside.shape)).astype(np.float16)
    # Masks are clipped to their boxes, so the cells beside one need not fall off.
    near = F.max_pool2d(torch.from_numpy(inside)[None].float(), 3, 1, 1)[0].numpy() > 0
    return dict(lab=lab, target=target, inside=inside, outside=real & ~near, ok=np.array(trusted))


def box_loss(predictor: Predictor, batch: list[Example], colour_share: float) -> Tensor:
    """``colour_share``, from 0 to 1, scales the loss on neighbours of one colour."""
    trunk, device = predictor.trunk, device_of(predictor.trunk)
    lab, target, inside, outside, trusted = (
        stack(batch, name, device) for name in ("lab", "target", "inside", "outside", "ok")
    )
    with trunk.autocast():
        maps = [stack(batch, f"level{k}", device) for k in range(len(trunk.channels))]
        finest, *coarser = predictor.logits(maps, batch)
    finest = resize_to(finest, target.shape[1:])
    logits, probs = finest[:, 0], finest[:, 0].sigmoid()
    loss = (
        0.25 * losses.tightness_loss(logits, inside)
        + losses.outside_loss(logits, outside)
        + 1.5 * colour_share * losses.colour_loss(probs, lab, inside)
        + 2 * losses.dice_loss(probs, target, inside | outside, trusted)
    )
    for guess in coarser:
        wanted = resize_to((probs.detach() * inside)[:, None], guess.shape[2:])
        loss = loss + 0.2 * F.binary_cross_entropy_with_logits(guess, wanted)
    return loss
