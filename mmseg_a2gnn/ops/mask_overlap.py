"""Between the masks of boxes, which may overlap, and maps of a whole scene.

Each box has a mask: float32 probabilities, of any size, that span it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..structures import BoxSeeds, InstanceSeeds, Scene, Seeds
from ..structures.boxes import areas, box_window, covered, largest_first
from .image import log_odds, logistic, renormalise, resize

S = TypeVar("S", bound=BoxSeeds)
TINY_SIDE = 24  # working pixels: a whole scene's map says little of a smaller box


def most_probable_box(
    boxes: np.ndarray, masks: Sequence[np.ndarray], shape: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel of ``shape``, the index of the surest box, or -1, and its probability.

    In a tie the smaller box wins.
    """
    owner = np.full(shape, -1, np.int16 if len(boxes) < 2**15 else np.int32)
    best = np.zeros(shape, np.float32)
    for index in largest_first(boxes):
        window = box_window(boxes[index], shape)
        claim = resize(masks[index], best[window].shape)
        np.putmask(owner[window], claim >= best[window], index)
        np.maximum(best[window], claim, out=best[window])
    return owner, best


def class_probabilities(scene: Scene, masks: Sequence[np.ndarray]) -> np.ndarray:
    """``(C, H, W)`` from a mask for each of the scene's boxes.

    Background has what the surest box leaves. The classes share the rest, by the odds of their own
    surest boxes.
    """
    probs = np.zeros((len(scene.classes), *scene.shape), np.float32)
    for box, label, mask in zip(scene.boxes, scene.box_labels, masks, strict=True):
        part = probs[label][box_window(box, scene.shape)]
        np.maximum(part, resize(mask, part.shape), out=part)
    best = probs.max(0)
    if len(probs) > 2:
        probs /= 1.02 - probs
        probs *= best / (probs.sum(0) + 1e-12)
    probs[0] = 1 - best
    return probs


def clip_to_boxes(probs: np.ndarray, boxes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """``(C, H, W)`` without any class outside its boxes. With no boxes, nothing is ruled out."""
    if not len(boxes):
        return probs
    clipped = probs.copy()
    for label in range(1, len(probs)):
        clipped[label] *= covered(boxes[labels == label], probs.shape[1:])
    return renormalise(clipped)


def with_box_masks(scene: Scene, seeds: BoxSeeds, masks: list[np.ndarray]) -> InstanceSeeds:
    """``seeds``, with ``masks`` as their answer."""
    return _rebuilt(InstanceSeeds, seeds, class_probabilities(scene, masks), masks)


def with_probs(scene: Scene, seeds: Seeds, probs: np.ndarray) -> Seeds:
    """``seeds`` after a step on the whole scene, which gave these ``(C, H, W)`` probabilities.

    In a shrunk scene the masks of ``InstanceSeeds`` are finer, so they take over the change.
    """
    probs = clip_to_boxes(probs, scene.boxes, scene.box_labels)
    if not isinstance(seeds, InstanceSeeds):
        return replace(seeds, probs=probs)
    if not scene.is_shrunk:
        return _rebuilt(BoxSeeds, seeds, probs, seeds.box_masks)
    masks = list(seeds.box_masks)
    for index in np.flatnonzero(areas(scene.boxes) >= TINY_SIDE**2).tolist():
        masks[index] = carry_change(scene, index, masks[index], seeds.probs, probs)
    return with_box_masks(scene, seeds, masks)


def carry_change(
    scene: Scene, index: int, mask: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """A box's mask, with its log odds moved as the scene's ``(C, H, W)`` probabilities were.

    The result has the finer of the two resolutions.
    """
    place = scene.box_labels[index], *box_window(scene.boxes[index], scene.shape)
    own = resize(mask, before[place].shape)
    # Where a surer box of its class overlaps it, only a share of the class is this box's.
    share = (own + 1e-3) / (np.maximum(own, before[place]) + 1e-3)
    change = log_odds(share * after[place]) - log_odds(own)
    shape = np.maximum(mask.shape, own.shape).tolist()
    return logistic(log_odds(resize(mask, shape)) + resize(change, shape))


def _rebuilt(kind: type[S], old: BoxSeeds, probs: np.ndarray, masks: list[np.ndarray]) -> S:
    return kind(probs, old.labels, old.affinity_labels, masks, old.flip_consistency, cams=old.cams)


def mask_iou(first: np.ndarray, second: np.ndarray) -> float:
    """Of two bool masks of one shape."""
    return int(np.count_nonzero(first & second)) / (int(np.count_nonzero(first | second)) or 1)


def soft_iou(first: np.ndarray, second: np.ndarray) -> float:
    """Of two maps of one shape, in [0, 1]."""
    overlap = float((first * second).sum())
    return overlap / max(float(first.sum() + second.sum()) - overlap, 1e-6)
