"""Random textures. Colours are float32 RGB in about [0, 1], and shapes are rows and columns."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

Shape = Sequence[int]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def noise(rng: Generator, shape: Shape, grain: float, stretch: float = 1) -> np.ndarray:
    """``(H, W, 1)`` of deviation near 1, with spots ``grain`` high, ``stretch`` times as wide."""
    size = int(shape[0] / grain) + 2, int(shape[1] / grain / stretch) + 2
    spots = rng.standard_normal(size, np.float32)
    return cv2.resize(spots, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)[..., None]


def clouds(rng: Generator, shape: Shape, stretch: float = 1) -> np.ndarray:
    grain, slope = log_uniform(rng, 1.2, 10), rng.uniform(0.5, 1.4)
    layers = [slope**k * noise(rng, shape, grain * 3**k, stretch) for k in range(3)]
    return sum(layers) / (1 + slope**2 + slope**4) ** 0.5


def colour(rng: Generator) -> np.ndarray:
    return (rng.uniform(0.08, 0.92) + rng.normal(0, rng.choice([0.02, 0.08, 0.2]), 3)).astype("f")


def photo_patch(
    rng: Generator, photos: Sequence[np.ndarray], shape: Shape, zoom: float
) -> np.ndarray:
    photo = photos[rng.integers(len(photos))]
    centre = rng.uniform(0.15, 0.85, 2) * photo.shape[1::-1]
    matrix = cv2.getRotationMatrix2D(tuple(centre), rng.choice([0, rng.uniform(0, 360)]), zoom)
    matrix[:, 2] += np.divide(shape[1::-1], 2) - centre
    patch = cv2.warpAffine(photo, matrix, (shape[1], shape[0]), borderMode=cv2.BORDER_REFLECT)
    return patch.astype(np.float32) / 255


def surface(rng: Generator, photos: Sequence[np.ndarray], shape: Shape) -> np.ndarray:
    """``(H, W, 3)``: a close-up of a photo, stripes, or a colour with clouds and shading."""
    kind = rng.random()
    if kind < 0.4:
        patch = photo_patch(rng, photos, shape, log_uniform(rng, 0.8, 5))
        if rng.random() < 0.5:
            patch = colour(rng) + (patch - patch[::8, ::8].mean((0, 1))) * rng.uniform(0.2, 0.8)
        return patch
    if kind < 0.48:
        pattern = np.tanh(3 * noise(rng, shape, log_uniform(rng, 2, 12), 100))
    else:
        pattern = clouds(rng, shape)
    shading = noise(rng, shape, max(shape[:2]) / 2) * rng.uniform(0, 0.08)
    return colour(rng) + (pattern * log_uniform(rng, 0.005, 0.12) + shading)
