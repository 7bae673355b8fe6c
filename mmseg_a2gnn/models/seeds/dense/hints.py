"""What marks and saliency say about an image, on a small square grid."""

from __future__ import annotations

import numpy as np

from ....ops.geodesic import geodesic_distances
from ....ops.image import renormalise, resize, to_lab
from ....structures import IGNORE, Scene
from ...training.example_cache import Example


def _shrink_marks(scene: Scene, size: int) -> np.ndarray:
    """``(C, size, size)`` bool: the cells that hold a mark of each class."""
    rows, columns = np.nonzero(scene.marks != IGNORE)
    planes = np.zeros((len(scene.classes), size, size), bool)
    height, width = scene.shape
    planes[scene.marks[rows, columns], rows * size // height, columns * size // width] = True
    return planes


def hint_arrays(scene: Scene, size: int) -> dict[str, np.ndarray]:
    """``image``, ``distances`` and ``saliency`` at ``size``; ``lab`` and ``marks`` at half that."""
    image, marked = resize(scene.image, (size, size)), _shrink_marks(scene, size // 2)
    hints = dict(
        classes=scene.classes,
        image=image,
        lab=to_lab(resize(image, marked.shape[1:])),
        marks=np.where(marked.sum(0) == 1, marked.argmax(0), IGNORE).astype(np.uint8),
    )
    if marked.any():
        hints["distances"] = geodesic_distances(to_lab(image), _shrink_marks(scene, size))
    if scene.saliency is not None:
        hints["saliency"] = resize(scene.saliency, (size, size))
    return hints


def weigh_by_saliency(scores: np.ndarray, saliency: np.ndarray) -> np.ndarray:
    """Probabilities from ``(C, H, W)`` scores, with the odds of any object moved by saliency."""
    salient = saliency.clip(0.02, 0.98)
    return renormalise(np.concatenate([scores[:1] * (1 - salient), scores[1:] * salient]))


def weigh_by_hints(probs: np.ndarray, hints: Example, power: float, unmarked: float) -> np.ndarray:
    """Favour each class of ``(C, size, size)`` near its own marks, and objects where salient."""
    if "distances" in hints:
        distances = hints["distances"]
        probs = renormalise(
            probs / (np.where(np.isinf(distances), unmarked, distances) + 5) ** power
        )
    return weigh_by_saliency(probs, hints["saliency"]) if "saliency" in hints else probs
