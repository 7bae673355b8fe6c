"""Scenes that are drawn outright: solid things, faint blobs and thin lines."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from . import shapes
from .canvas import Canvas
from .surfaces import clouds, colour, log_uniform, noise, photo_patch, surface

Photos = Sequence[np.ndarray]


def _blur(plane: np.ndarray, sigma: float) -> np.ndarray:
    if sigma < 3:
        return cv2.GaussianBlur(plane, (0, 0), sigma)
    width = int(2.4 * sigma) | 1
    return cv2.blur(cv2.blur(plane, (width, width)), (width, width))


def _shifted(plane: np.ndarray, by: np.ndarray) -> np.ndarray:
    return cv2.warpAffine(plane, np.column_stack([np.eye(2), by]), plane.shape[::-1])


def _dress(rng: Generator, photos: Photos, parts: np.ndarray) -> np.ndarray:
    """Colours for a shape: a surface, and at times other parts, patches, markings and a rim."""
    colours, solid = surface(rng, photos, parts.shape), (parts > 0).view(np.uint8)
    depth = cv2.distanceTransform(solid, cv2.DIST_L2, 3)
    regions = [parts == part for part in (2, 3) if rng.random() < 0.5]
    for _ in range(rng.choice([0, 0, 1, 2, 4])):
        matrix = np.column_stack([np.diag(rng.uniform(0.1, 0.7, 2)), rng.uniform(0, 120, 2)])
        regions.append(cv2.warpAffine(shapes.slab(rng), matrix, parts.shape) > 0)
    if rng.random() < 0.25:
        regions.append(depth > depth.max() * rng.uniform(0.1, 0.6))
    for region in regions:
        colours[region] += (colour(rng) - colours[::16, ::16].mean((0, 1))) * rng.uniform(0.3, 1)
    if rng.random() < 0.25:
        colours[depth < rng.uniform(2, 6)] = colour(rng)
    return colours


def things(rng: Generator, photos: Photos) -> Canvas:
    """Solid objects with their shadows. Often they are all alike, and stand side by side."""
    shape = 256, 256
    busy = rng.random() < 0.55
    zoom = log_uniform(rng, 0.6, 2.5)
    canvas = Canvas(photo_patch(rng, photos, shape, zoom) if busy else surface(rng, photos, shape))
    alike, sun, shade = rng.random() < 0.4, rng.normal(0, 7, 2), rng.uniform(0.3, 0.85)
    shadows, strength = rng.random() < 0.5, min(1, rng.uniform(0.3, 1.6))
    for index in range(rng.integers(1, 5)):
        if not (index and alike):
            parts = shapes.any_shape(rng)
            colours, solid = _dress(rng, photos, parts), (parts > 0).astype(np.float32)
            side, angle = rng.uniform(80, 190), rng.choice([0, 90, *rng.uniform(0, 360, 4)])
        centre = 128 + rng.normal(0, 60 if index else 20, 2)
        matrix = canvas.placing(solid, centre, side, angle)
        alpha = canvas.warp(solid, matrix)
        if canvas.hides_much(alpha, 0.03 if alike else 0.5):
            continue
        if shadows:
            shadow = np.maximum(_shifted(alpha, sun), _shifted(alpha, sun / 2))
            canvas.paint(np.zeros(3, np.float32), _blur(shadow, rng.uniform(0.6, 3)) * shade)
        ground = canvas.image[::8, ::8].mean((0, 1))
        canvas.paint(ground + strength * (canvas.warp(colours, matrix) - ground), alpha)
        canvas.add(alpha, boxed=not index or rng.random() < 0.85)
    return canvas


def blobs(rng: Generator, photos: Photos) -> Canvas:
    """Soft, uneven bodies, lighter or darker than a ground that may be just as uneven."""
    shape, stretch = (224, 224), rng.choice([1, 1, 2, 5])
    grey = rng.random() < 0.5
    tint = np.full(3, rng.uniform(0.1, 0.6), np.float32) if grey else colour(rng).clip(0.1)
    clutter = log_uniform(rng, 0.02, 0.45)
    ground = clouds(rng, shape, stretch) * clutter
    if rng.random() < 0.4:  # folds and edges that belong to nothing
        patch = photo_patch(rng, photos, shape, log_uniform(rng, 1, 4))[..., 1:2]
        ground = ground / 2 + (patch - patch.mean()) * rng.uniform(0.3, 1.5)
    canvas = Canvas(tint * np.exp(ground))
    contrast = rng.choice([-1, 1]) * log_uniform(rng, 0.12, 1.8) * rng.choice([1, 1, 1, 0.2])
    hue = 0 if grey else rng.normal(0, rng.choice([0.03, 0.15]), 3)
    body = (tint * np.exp(contrast + hue)).clip(0.01, 1).astype(np.float32)
    softness, unevenness = log_uniform(rng, 0.7, 6), log_uniform(rng, 0.03, 0.4)
    relief, rim = rng.choice([0, rng.uniform(0.3, 1.5)]), rng.choice([0, 0, rng.normal(0, 0.5)])
    count, size = (1, 135) if rng.random() < 0.55 else (rng.integers(2, 8), 85)
    for index in range(count):
        solid = shapes.blob(rng).astype(np.float32)
        centre = 112 + rng.normal(0, 55 if index else 22, 2)
        matrix = canvas.placing(solid, centre, size * rng.uniform(0.7, 1.3), rng.uniform(0, 360))
        mask = canvas.warp(solid, matrix)
        if canvas.hides_much(mask, 0.15):
            continue
        dome, edge = _blur(mask, size / 10), _blur(mask, softness)
        light = (dome - _shifted(dome, rng.normal(0, 6, 2)) + (dome - 0.8) / 2) * relief
        inside = clouds(rng, shape, stretch) * unevenness + light[..., None]
        if rng.random() < 0.35:  # a part of it looks like the ground, or like neither
            patches = np.tanh(3 * noise(rng, shape, size / rng.uniform(1.5, 4)) - 1) + 1
            inside -= patches * contrast * rng.uniform(-0.3, 0.5)
        # In places the outline fades away, and only the rest of it tells where it runs.
        fading = (noise(rng, shape, size / 3)[..., 0] * rng.uniform(0, 0.5) + 1).clip(0.15, 1)
        if rng.random() < 0.25:
            cast = _blur(_shifted(mask, rng.normal(0, 25, 2)), 8) * rng.uniform(0.2, 0.8)
            canvas.paint(canvas.image * 0.2, cast * (1 - mask))
        canvas.paint(body * np.exp(inside + rng.normal(0, 0.12)), edge * fading)
        canvas.image *= np.exp(4 * rim * edge * (1 - edge) * fading)[..., None]
        canvas.add(mask)
    if rng.random() < 0.55:
        speckle = noise(rng, shape, log_uniform(rng, 1, 3.5), rng.uniform(1, 3))
        canvas.image *= np.exp(speckle * rng.uniform(0.03, 0.3))
    if rng.random() < 0.25:  # glints and marks
        spots = noise(rng, shape, rng.uniform(2, 7))[..., 0] + noise(rng, shape, 50)[..., 0] / 2
        canvas.paint(np.ones(3, np.float32), (spots * 3 - 7.5).clip(0, 1))
    return canvas


def _network(rng: Generator, shape: Sequence[int], reach: float) -> list[np.ndarray]:
    """A line and its branches, each as ``(K, 2)`` x and y."""
    heading = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)]) + rng.normal(0, 0.15)
    middle = np.multiply(shape[::-1], rng.uniform(0.25, 0.75, 2))
    start = middle - reach / 2 * np.array([np.cos(heading), np.sin(heading)])
    found = [shapes.wander(rng, start, heading, reach)]
    for _ in range(rng.choice([0, 0, 0, 1, 2, 4]) if reach > 80 else 0):
        parent, turn = found[rng.integers(len(found))], rng.choice([-1, 1]) * rng.uniform(0.4, 1.6)
        root = parent[rng.integers(len(parent))]
        found.append(shapes.wander(rng, root, heading + turn, reach * rng.uniform(0.1, 0.6)))
    return found


def lines(rng: Generator, photos: Photos) -> Canvas:
    """Thin lines that branch and fade, as scratches, fibres, vessels and tracks do."""
    shape = tuple(rng.integers(260, 480, 2).tolist())
    grain = log_uniform(rng, 0.01, 0.09)
    if rng.random() < 0.35:
        ground = surface(rng, photos, shape)
    else:
        ground = colour(rng) * 0.6 + 0.2 + clouds(rng, shape) * grain * rng.uniform(0.2, 0.8)
    canvas = Canvas(ground)
    ink = (ground[::16, ::16].mean((0, 1)) + rng.normal(0, 0.03, 3)).astype(np.float32)
    ink += rng.choice([-1, -1, 1]) * max(grain * log_uniform(rng, 1.5, 7), 0.06)
    width = rng.choice([1, 1, 2, 2, 3, 5, 8])
    for _ in range(rng.integers(1, 4)):
        stroke, mask = np.zeros((2, *shape), np.uint8)
        for line in _network(rng, shape, rng.choice([log_uniform(rng, 20, 200), max(shape)])):
            points = [(line * 4).astype(np.int32)]
            cv2.polylines(stroke, points, False, 255, int(width), cv2.LINE_AA, 2)
            # People mark a hairline with a pen of a few pixels.
            cv2.polylines(mask, points, False, 1, max(2, int(width)), cv2.LINE_8, 2)
        if canvas.hides_much(mask.astype(np.float32), 0):
            continue
        fading = noise(rng, shape, log_uniform(rng, 4, 40))[..., 0] * rng.uniform(0.05, 0.4) + 0.8
        canvas.paint(ink, _blur(stroke * fading.clip(0.05, 1) / 255, rng.uniform(0.4, 1)))
        canvas.add(mask.astype(np.float32))
    if rng.random() < 0.5:  # specks of the same ink
        specks = noise(rng, shape, log_uniform(rng, 1.5, 6))[..., 0]
        canvas.paint(ink, (specks - rng.uniform(1.4, 2.4)).clip(0, 1))
    canvas.image += noise(rng, shape, rng.uniform(1, 2.2)) * grain * rng.uniform(0.3, 1)
    return canvas
