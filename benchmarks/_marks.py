"""Clicks and scribbles that a program draws from true masks."""

import cv2
import numpy as np
from skimage.morphology import skeletonize

from mmseg_a2gnn.structures import IGNORE, Instance


def _depth(pixels: np.ndarray) -> np.ndarray:
    padded = np.pad(pixels, 1).astype(np.uint8)
    return cv2.distanceTransform(padded, cv2.DIST_L2, 3)[1:-1, 1:-1]


def click_in(region: Instance, rng: np.random.Generator) -> tuple[float, float]:
    """x and y of a pixel that is at least 0.7 as deep in the object as its deepest."""
    depth = _depth(region.pixels)
    row, column = rng.choice(np.argwhere(depth >= 0.7 * depth.max()))
    return region.left + column + 0.5, region.top + row + 0.5


def scribbles(objects: list[tuple[int, Instance]], shape: tuple[int, int]) -> np.ndarray:
    """A map with the skeleton of the inner part of each object, and of the background."""
    marks, free = np.full(shape, IGNORE, np.uint8), np.ones(shape, bool)
    for _, region in objects:
        region.paint(free, False)
    for label, region in [(0, Instance.of(free)), *sorted(objects, key=lambda o: -o[1].area)]:
        if region.area:
            depth = _depth(region.pixels)
            region.where(skeletonize(depth >= min(0.4 * depth.max(), 12))).paint(marks, label)
    return marks
