"""From the last guess at working resolution to a mask of the image's own size."""

from __future__ import annotations

import numpy as np

from ..models.a2gnn.base import with_probs
from ..models.refiners.crf import DenseCRF
from ..ops.image import best_class, resize, resize_labels
from ..ops.mask_overlap import strongest_claims
from ..ops.upsample import guided_planes
from ..structures import IGNORE, Scene, Seeds
from ..structures.boxes import areas, box_trust, box_window, covered, largest_first

_CRF_MARGIN = 24  # pixels of context round the boxes
_TINY_SIDE = 24  # working pixels


def sharpen(crf: DenseCRF, scene: Scene, guess: Seeds, small_box: float) -> Seeds:
    """Run ``crf`` round the boxes. It has less say in those with a side under ``small_box``."""
    boxes = scene.boxes if len(scene.boxes) else np.array([[0, 0, *scene.shape[::-1]]])
    around = np.r_[boxes[:, :2].min(0) - _CRF_MARGIN, boxes[:, 2:].max(0) + _CRF_MARGIN]
    rows, columns = box_window(around, scene.shape)
    probs = guess.probs.copy()
    part = probs[:, rows, columns]
    trust = box_trust(scene.boxes, scene.shape, small_box)[rows, columns]
    part += trust * (crf(scene.image[rows, columns], part) - part)
    return with_probs(scene, guess, probs)


def full_size_mask(scene: Scene, guess: Seeds) -> np.ndarray:
    """``(H, W)`` uint8 lines of ``classes.txt``. A marked pixel keeps its label."""
    if guess.by_box and guess.box_masks:
        owner, claim = strongest_claims(
            scene.original_boxes, guess.box_masks, scene.original.shape[:2]
        )
        mask = scene.box_labels.astype(np.uint8)[owner] * (claim > 0.5)
    elif scene.original.shape != scene.image.shape:
        mask = _enlarge(scene, guess, guess.probs)
    else:
        mask = best_class(guess.probs)
    mask = scene.classes.astype(np.uint8)[mask]
    if (marks := scene.original_marks) is not None:
        mask = np.where(marks == IGNORE, mask, marks)
    return mask


def mark_unknown(scene: Scene, guess: Seeds, mask: np.ndarray, least: float | None) -> None:
    """Set to ``IGNORE`` the background in crowds, and what is less probable than ``least``."""
    if scene.crowd.any():
        mask[resize_labels(scene.crowd, mask.shape) & (mask == 0)] = IGNORE
    if least:
        doubtful = resize(guess.probs.max(0), mask.shape) < least
        marks = scene.original_marks
        mask[doubtful if marks is None else doubtful & (marks == IGNORE)] = IGNORE


def box_guesses(scene: Scene, guess: Seeds) -> list[np.ndarray]:
    """For each box, float32 probabilities that span it."""
    return guess.box_masks or [
        guess.probs[label][box_window(box, scene.shape)]
        for box, label in zip(scene.boxes, scene.box_labels, strict=True)
    ]


def _enlarge(scene: Scene, seeds: Seeds, probs: np.ndarray) -> np.ndarray:
    shape, boxes = scene.original.shape[:2], scene.original_boxes
    mask = np.zeros(shape, np.uint8)
    if len(probs) == 1:
        return mask
    # Shrinking all but erased the tiny boxes; their own masks were made at full size.
    tiny = (areas(scene.boxes) < _TINY_SIDE**2) & bool(seeds.box_masks)
    planes = guided_planes(probs, scene.image, scene.original)
    best = next(planes)
    for label, plane in enumerate(planes, 1):
        if len(boxes):
            plane *= covered(boxes[(scene.box_labels == label) & ~tiny], shape)
        mask[plane > best] = label
        np.maximum(best, plane, out=best)
    for index in largest_first(boxes):
        if tiny[index] and seeds.box_masks:
            part = mask[box_window(boxes[index], shape)]
            part[resize(seeds.box_masks[index], part.shape) > 0.5] = scene.box_labels[index]
    return mask
