"""Settling which of several boxes gets a pixel.

Each box has a mask: float32 probabilities, of any size, that span it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..structures.boxes import box_window, covered, largest_first
from .image import renormalise, resize


def strongest_claims(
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


def class_probabilities(
    boxes: np.ndarray, labels: np.ndarray, masks: Sequence[np.ndarray], shape: Sequence[int]
) -> np.ndarray:
    """``shape`` is ``(C, H, W)``. Background has what the surest box leaves, and the classes
    share the rest by the odds of their own surest boxes."""
    probs = np.zeros(shape, np.float32)
    for box, label, mask in zip(boxes, labels, masks, strict=True):
        part = probs[label][box_window(box, shape[1:])]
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
