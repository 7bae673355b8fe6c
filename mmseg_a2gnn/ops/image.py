"""Resizing, padding and colour."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ..structures import IGNORE

IMAGENET_MEAN = np.array([123.675, 116.28, 103.53], np.float32)
IMAGENET_STD = np.array([58.395, 57.12, 57.375], np.float32)


def resize(image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """``(h, w)`` or ``(h, w, 3)`` to ``shape`` (rows, columns), averaging where it shrinks."""
    shrinks = shape[0] <= image.shape[0] and shape[1] <= image.shape[1]
    method = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
    return cv2.resize(image, (int(shape[1]), int(shape[0])), interpolation=method)


def resize_maps(maps: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """``(C, h, w)`` float32 to ``(C, *shape)``."""
    return np.stack([resize(plane, shape) for plane in maps])


def resize_labels(labels: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """``(h, w)`` to ``shape``, taking the value at each new pixel's centre."""
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for old, new in zip(labels.shape, shape, strict=True)
    )
    return labels[rows][:, columns]


def capped_shape(shape: Sequence[int], max_side: float) -> tuple[int, int]:
    scale = min(1.0, max_side / max(shape[:2]))
    return max(1, round(shape[0] * scale)), max(1, round(shape[1] * scale))


def pad_to(array: np.ndarray, shape: Sequence[int], value: int | None = None) -> np.ndarray:
    """Pad the first two axes below and right, with ``value`` or else with the edge."""
    widths = [(0, shape[0] - array.shape[0]), (0, shape[1] - array.shape[1])]
    widths += [(0, 0)] * (array.ndim - 2)
    if value is None:
        return np.pad(array, widths, "edge")
    return np.pad(array, widths, constant_values=value)


def pad_to_multiple(image: np.ndarray, multiple: int) -> np.ndarray:
    return pad_to(image, [-(-side // multiple) * multiple for side in image.shape[:2]])


def to_lab(image: np.ndarray) -> np.ndarray:
    """``(H, W, 3)`` uint8 RGB to float32 CIELAB, L in [0, 100]."""
    return cv2.cvtColor(image.astype(np.float32) / 255, cv2.COLOR_RGB2Lab)


def jitter_colour(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random saturation, contrast, brightness and tint of ``(H, W, 3)`` uint8 RGB."""
    saturation, contrast = rng.uniform(0.4, 1.4), rng.uniform(0.7, 1.25)
    matrix = contrast * (saturation * np.eye(3) + (1 - saturation) / 3)
    offset = 128 * (1 - contrast) + rng.uniform(-25, 25) + rng.uniform(-10, 10, 3)
    return cv2.transform(image, np.column_stack([matrix, offset]))


def best_class(probs: np.ndarray) -> np.ndarray:
    """``probs.argmax(0)`` as uint8, several times faster for a few large planes."""
    best, labels = probs[0].copy(), np.zeros(probs.shape[1:], np.uint8)
    for index in range(1, len(probs)):
        labels[probs[index] > best] = index
        np.maximum(best, probs[index], out=best)
    return labels


def renormalise(scores: np.ndarray) -> np.ndarray:
    """Non-negative ``(C, H, W)`` to probabilities; a pixel with no score is background."""
    scores = scores.astype(np.float32)
    scores[0] += 1e-20
    scores /= scores.sum(0)
    return scores


def blend(first: np.ndarray, second: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    """The geometric mean of two ``(C, H, W)`` probabilities, ``second`` having ``weight``."""
    start = np.log(first + 1e-3)
    return renormalise(np.exp(start + weight * (np.log(second + 1e-3) - start)))


def sure_labels(probs: np.ndarray, threshold: float) -> np.ndarray:
    """``(H, W)`` uint8: the best class where its probability reaches ``threshold``."""
    return np.where(probs.max(0) >= threshold, best_class(probs), np.uint8(IGNORE))


def logistic(logits: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * logits)


def log_odds(probs: np.ndarray) -> np.ndarray:
    """The inverse of ``logistic``, kept within about 7 either way."""
    return np.log((probs + 1e-3) / (1.001 - probs))
