"""Random outlines. Each is ``(SIDE, SIDE)`` uint8: 0 outside, and a number for each part."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.random import Generator

SIDE = 192


def _filled(points: np.ndarray) -> np.ndarray:
    """``(K, 2)`` corners, at any scale."""
    points = points - (points.min(0) + points.max(0)) / 2
    points = points / np.abs(points).max() * (SIDE / 2 - 2) + SIDE / 2
    return cv2.fillPoly(np.zeros((SIDE, SIDE), np.uint8), [points.round().astype(np.int32)], 1)


def _polar(radii: np.ndarray, angles: np.ndarray) -> np.ndarray:
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def blob(rng: Generator, roughness: float | None = None) -> np.ndarray:
    angles, waves = np.linspace(0, 2 * np.pi, 96, endpoint=False), np.arange(2, 12)[:, None]
    roughness = rng.uniform(0, 0.6) ** 2 + 0.03 if roughness is None else roughness
    heights = rng.normal(0, roughness, waves.shape) / waves ** rng.uniform(1.0, 1.6)
    radii = np.exp((heights * np.cos(waves * angles + rng.uniform(0, 7, waves.shape))).sum(0))
    return _filled(_polar(radii, angles) * [1, 1 - 0.6 * rng.random() ** 1.5])


def slab(rng: Generator) -> np.ndarray:
    """From an ellipse to a rectangle, at times tapered."""
    angles, power = np.linspace(0, 2 * np.pi, 160), rng.choice([2, 3, 5, 10, 40, 40])
    radii = (np.abs(np.cos(angles)) ** power + np.abs(np.sin(angles)) ** power) ** (-1 / power)
    points = _polar(radii, angles)
    if rng.random() < 0.3:
        points[:, 1] *= 1 - rng.uniform(0, 0.7) * points[:, 0].clip(0) ** rng.choice([1, 3])
    return _filled(points * [1, rng.choice([1, rng.uniform(0.4, 1), rng.uniform(0.12, 0.6)])])


def polygon(rng: Generator) -> np.ndarray:
    count = rng.integers(3, 10)
    angles = (np.arange(count) + rng.uniform(-0.35, 0.35, count)) * 2 * np.pi / count
    return _filled(_polar(1 - rng.uniform(0, 0.7) * rng.random(count), angles))


def limbed(rng: Generator) -> np.ndarray:
    """A body with tapering limbs, often the same on both sides."""
    parts, middle = np.zeros((SIDE, SIDE), np.uint8), SIDE // 2
    length, girth = rng.uniform(0.2, 0.48) * SIDE, rng.uniform(0.035, 0.16) * SIDE
    sides = (-1, 1) if rng.random() < 0.6 else (0,)
    for _ in range(rng.integers(2, 4) if len(sides) == 2 else rng.integers(3, 7)):
        root, angle = np.array([0, rng.uniform(-0.8, 0.9) * length]), rng.normal(0.2, 0.45)
        along, across = _polar(np.ones(2), np.array([angle, angle + np.pi / 2]))
        tip, width = root + along * rng.uniform(0.15, 0.48) * SIDE, rng.uniform(3, 15)
        end, part = width * rng.uniform(0.25, 1), int(rng.integers(1, 4))
        limb = np.array([root, tip, tip, root]) + np.outer([-width, -end, end, width], across)
        for side in sides:
            corners = limb * [side or rng.choice([-1, 1]), 1] + middle
            cv2.fillPoly(parts, [corners.astype(np.int32)], part)
    return cv2.ellipse(parts, (middle, middle), (int(girth), int(length)), 0, 0, 360, 1, -1)


def ring(rng: Generator) -> np.ndarray:
    outer = slab(rng) if rng.random() < 0.6 else blob(rng)
    depth = cv2.distanceTransform(outer, cv2.DIST_L2, 3)
    parts = outer * (depth < max(4, depth.max() * rng.uniform(0.08, 0.55)))
    if rng.random() < 0.35:
        spokes, middle = np.zeros_like(parts), (SIDE // 2, SIDE // 2)
        angles = np.linspace(0, 2 * np.pi, rng.integers(3, 8), endpoint=False) + rng.random()
        width = int(rng.integers(3, 10))
        for end in _polar(np.full(len(angles), SIDE), angles) + middle:
            cv2.line(spokes, middle, end.astype(int).tolist(), 2, width)
        parts = np.where(parts, parts, spokes * outer)
    return parts


def frame(rng: Generator) -> np.ndarray:
    """Bars, with slabs and wheels: the build of furniture and machines."""
    parts, width = np.zeros((SIDE, SIDE), np.uint8), int(rng.integers(4, 11))
    joints = rng.integers(30, SIDE - 30, (rng.integers(4, 8), 2)).tolist()
    upright = rng.random() < 0.5
    for (x0, y0), (x1, y1) in zip(joints, joints[1:], strict=False):
        corners = [(x0, y0), (x1, y0), (x1, SIDE - 10)] if upright else [(x0, y0), (x1, y1)]
        cv2.polylines(parts, [np.array(corners)], False, 1, width)
    if upright or rng.random() < 0.3:
        for index in range(rng.integers(1, 3)):
            cv2.rectangle(parts, joints[index], joints[index + 1], 2, -1)
    else:
        for x in 48, SIDE - 48:
            axes = int(rng.uniform(20, 42)), int(rng.uniform(36, 44))
            cv2.ellipse(parts, (x, SIDE - 52), axes, 0, 0, 360, 3, int(rng.integers(4, 10)))
    return parts


def heap(rng: Generator) -> np.ndarray:
    """Simple parts that overlap."""
    parts, at = np.zeros((SIDE, SIDE), np.uint8), np.full(2, SIDE / 2)
    for part in range(1, rng.integers(3, 6)):
        size = rng.uniform(25, 100, 2)
        box = tuple(at), tuple(size), rng.choice([0, rng.uniform(0, 180)])
        if rng.random() < 0.5:
            cv2.ellipse(parts, box, min(part, 3), -1)
        else:
            cv2.fillPoly(parts, [cv2.boxPoints(box).astype(np.int32)], min(part, 3))
        at = (at + rng.uniform(-0.45, 0.45, 2) * size.min()).clip(50, SIDE - 50)
    return parts


def any_shape(rng: Generator) -> np.ndarray:
    kinds = blob, slab, polygon, limbed, ring, frame, heap
    return kinds[rng.choice(len(kinds), p=[0.1, 0.36, 0.08, 0.2, 0.08, 0.1, 0.08])](rng)


def wander(rng: Generator, start: np.ndarray, heading: float, length: float) -> np.ndarray:
    """``(K, 2)`` x and y of a line that is smooth, jagged or both, about three pixels apart."""
    count = max(3, int(length / 3))
    bends = np.cumsum(rng.normal(0, rng.uniform(0.01, 0.1), count))
    jags = np.convolve(rng.normal(0, 1, count), np.ones(3) / 3, "same") * rng.choice([0, 0.5, 1])
    return start + np.cumsum(_polar(np.full(count, 3.0), heading + bends + jags), 0)
