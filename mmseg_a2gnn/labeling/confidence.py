"""How good a mask is likely to be, without its truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from ..ops.image import resize, resize_labels
from ..ops.mask_overlap import soft_iou
from ..structures import BoxSeeds, InstanceSeeds, Scene, Seeds
from ..structures.boxes import box_window

_GRID = 42, 42  # every box is judged at this size


def expected_iou(mask: np.ndarray, probs: np.ndarray, temperature: float = 2.0) -> float:
    """The IoU that ``mask`` can expect, if pixels are object with ``probs``.

    Both span the same region, at any sizes. Networks that learn from their own guesses are too
    sure, and ``temperature`` softens them.
    """
    yes, no = probs ** (1 / temperature), (1 - probs).clip(0) ** (1 / temperature)
    return soft_iou(resize(mask.astype(np.float32), probs.shape), yes / (yes + no))


def image_score(
    scene: Scene, guess: Seeds, mask: np.ndarray, instances: Sequence[dict[str, Any]]
) -> float:
    """The mean over the instances, or without any over the classes of the full-size ``mask``."""
    scores = [instance["score"] for instance in instances]
    if not scores:
        small, planes = resize_labels(mask, scene.shape), guess.probs[1:]
        pairs = zip(scene.classes[1:], planes, strict=True)
        scores = [expected_iou(small == label, plane) for label, plane in pairs]
    return round(float(np.mean(scores or 1)), 4)


def instance_scores(
    scene: Scene, seeds: Seeds, guesses: Sequence[np.ndarray], masks: Sequence[np.ndarray]
) -> list[float]:
    """A score in (0, 1) for each box.

    Args:
        guesses: The last probabilities for each box, spanning it at any size.
        masks: The final bool mask of each box, likewise.
    """
    consistency = seeds.flip_consistency if isinstance(seeds, BoxSeeds) else None
    if consistency is None or not isinstance(seeds, InstanceSeeds):
        return _ranking_scores(masks, guesses, consistency, scene.boxes, scene.shape)
    boxes = zip(masks, guesses, consistency, strict=True)
    return [round(_likely_iou(*box), 4) for box in boxes]


def _likely_iou(mask: np.ndarray, probs: np.ndarray, consistency: float) -> float:
    """For a prior that learned from exact masks, so that its probabilities mean what they say."""
    span = min(mask.any(0).mean(), mask.any(1).mean())  # an object reaches across its box
    score = consistency * (expected_iou(mask, probs, temperature=1) * span) ** 0.5
    return float(np.clip(score, 1e-4, 1 - 1e-4))


def _ranking_scores(
    masks: Sequence[np.ndarray],
    guesses: Sequence[np.ndarray],
    consistency: np.ndarray | None,
    boxes: np.ndarray,
    shape: tuple[int, int],
) -> list[float]:
    """For any other seeds. These rank masks, and are no IoUs. ``boxes`` are in ``shape``."""
    summed, windows = np.zeros(shape, np.float32), [box_window(box, shape) for box in boxes]
    for window, guess in zip(windows, guesses, strict=True):
        summed[window] += resize(guess, summed[window].shape)
    scores = []
    for index, window in enumerate(windows):
        mask, guess = resize(masks[index].astype(np.float32), _GRID), resize(guesses[index], _GRID)
        others = (resize(summed[window], _GRID) - guess).clip(0, 1)
        solid = (mask > 0.5).astype(np.uint8)
        rim = 1 - cv2.erode(solid, np.ones((3, 3), np.uint8)).sum() / max(1, solid.sum())
        evidence = (
            expected_iou(mask, guess, temperature=4)
            + 0.9 * min(rim, 0.6)  # doubt along an outline is normal, and thin shapes have more
            + (0.95 if consistency is None else consistency[index])
            + 0.4 * soft_iou(mask, guess > 0.5)
            - 0.2 * (others * mask).sum() / max(mask.sum(), 1e-6)
        )
        scores.append(round(float(1 / (1 + np.exp(5 * (1.8 - evidence)))), 4))
    return scores
