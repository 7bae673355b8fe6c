"""Flaws on made surfaces: patches of another shade or texture, often hard to make out.

Where nothing in the picture tells an outline, the decoder can only learn to be unsure of it.
"""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from . import shapes
from .canvas import Canvas
from .surfaces import clouds, colour, log_uniform, noise, surface

_SHAPE = 224, 224


def _material(rng: Generator, photos: Sequence[np.ndarray], tint: np.ndarray) -> np.ndarray:
    """Brushed, woven, grained or taken from a photo."""
    kind, depth = rng.random(), log_uniform(rng, 0.01, 0.12)
    if kind < 0.2:
        return surface(rng, photos, _SHAPE)
    pattern = clouds(rng, _SHAPE, rng.choice([1, 1, 6, 30]))
    if kind < 0.4:
        y, x = np.ogrid[: _SHAPE[0], : _SHAPE[1]]
        pitch = log_uniform(rng, 0.6, 3)
        pattern = pattern / 2 + (np.sin(x / pitch) + np.sin(y / pitch) * rng.random())[..., None]
    pattern = np.rot90(pattern, rng.integers(2)) * depth
    return (tint + pattern + noise(rng, _SHAPE, 120) * rng.uniform(0, 0.08)).astype(np.float32)


def _outline(rng: Generator, canvas: Canvas, first: bool) -> np.ndarray:
    """A blob, a streak, a chip or a ragged stain."""
    solid = rng.choice([shapes.blob, shapes.blob, shapes.polygon, shapes.slab, shapes.heap])(rng)
    solid, squash = (solid > 0).astype(np.float32), rng.choice([1, 1, log_uniform(rng, 0.12, 0.6)])
    centre, side = 112 + rng.normal(0, 15 if first else 55, 2), rng.uniform(80, 170)
    mask = canvas.warp(solid, canvas.placing(solid, centre, side, rng.uniform(0, 360), squash))
    mask = np.rot90(mask, rng.integers(2)).copy()
    if rng.random() < 0.6:
        soft = cv2.blur(mask, (21, 21))
        ragged = noise(rng, _SHAPE, log_uniform(rng, 8, 40))[..., 0] * rng.uniform(0.05, 0.25)
        mask = (soft + ragged * (soft > 0.05) > 0.45).astype(np.float32)
    return mask


def flaws(rng: Generator, photos: Sequence[np.ndarray]) -> Canvas:
    tint = np.full(3, rng.uniform(0.2, 0.75), np.float32) if rng.random() < 0.5 else colour(rng)
    canvas = Canvas(ground := _material(rng, photos, tint))
    for index in range(rng.choice([1, 1, 2, 3])):
        if canvas.hides_much(mask := _outline(rng, canvas, not index), 0):
            continue
        kind, shade = rng.integers(5), rng.choice([-1, -1, 1]) * log_uniform(rng, 0.03, 0.4)
        alpha = cv2.GaussianBlur(mask, (0, 0), log_uniform(rng, 0.6, 5))
        inside = ground + shade + rng.normal(0, 0.04, 3) * (tint.std() > 0)
        if kind == 0:  # another texture
            inside = _material(rng, photos, tint + shade / 2)
        elif kind == 1:  # worn smooth
            inside = cv2.GaussianBlur(ground, (0, 0), rng.uniform(1.5, 5)) + shade / 2
        elif kind == 2:  # pits or scratches, outlined together
            spots = noise(rng, _SHAPE, log_uniform(rng, 2, 9), rng.choice([1, 1, 8]))
            inside = ground + np.sign(shade) * (2 * spots - rng.uniform(0, 1.5)).clip(0, 1) * 0.3
        elif kind == 3:  # a dent, lit from one side
            inside = (
                ground
                + (alpha - np.roll(alpha, rng.integers(-12, 13, 2), (0, 1)))[..., None] * 0.3
                + shade / 3
            )
        patchy = noise(rng, _SHAPE, log_uniform(rng, 10, 60))[..., 0] * rng.uniform(0, 0.4) + 0.9
        strength = 1 if rng.random() < 0.85 else rng.uniform(0, 0.3)
        canvas.paint(inside.astype(np.float32), alpha * patchy.clip(0, 1) * strength)
        canvas.add(mask)
    for _ in range(rng.choice([0, 0, 1, 2])):  # seams and marks that are no flaws
        line = shapes.wander(rng, rng.uniform(0, 224, 2), rng.uniform(0, 2 * np.pi), 220)
        ink = cv2.polylines(
            np.zeros(_SHAPE, np.uint8), [line.astype(np.int32)], False, 1, int(rng.integers(1, 5))
        )
        canvas.paint(canvas.image + rng.normal(0, 0.2), cv2.blur(ink.astype(np.float32), (3, 3)))
    return canvas
