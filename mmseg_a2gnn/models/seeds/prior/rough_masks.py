"""Telling a roughly drawn mask from a careful one, by the image alone.

Held-back masks cannot tell: those that are all rough in one way agree with each other.
"""

from __future__ import annotations

import cv2
import numpy as np

from .crops import BOX_EXTENT

# Careful outlines follow edges about as well as the prior's do, but a faint object's may not.
_FAINT, _FAINTER = 0.9, 0.75
_MOST_CORNERS = 8


def edge_strength(crop: np.ndarray, mask: np.ndarray) -> float:
    """The mean change in colour across the outline of ``(S, S)`` bool, in ``(S, S, 3)``."""
    colours = cv2.GaussianBlur(crop.astype(np.float32), (0, 0), len(crop) / 100)
    soft = cv2.GaussianBlur(mask.astype(np.float32), (0, 0), len(crop) / 150)
    normals = [cv2.Sobel(soft, -1, dx, 1 - dx) for dx in (0, 1)]
    across = [cv2.Sobel(colours, -1, dx, 1 - dx) * normals[dx][..., None] for dx in (0, 1)]
    return float(np.linalg.norm(np.add(*across), axis=2).sum() / (np.hypot(*normals).sum() + 1e-6))


def _is_plain(mask: np.ndarray) -> bool:
    """Whether it is an ellipse, or a polygon of a few corners, to within a pixel or two."""
    outlines = cv2.findContours(mask.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    outline = max(outlines, key=len)
    if len(cv2.approxPolyDP(outline, len(mask) / 100, True)) <= _MOST_CORNERS:
        return True
    left, top, width, height = cv2.boundingRect(outline)
    y, x = np.mgrid[: len(mask), : len(mask)] + 0.5
    ellipse = np.hypot((x - left) / width - 0.5, (y - top) / height - 0.5) < 0.5
    return bool((ellipse & mask).sum() > 0.97 * (ellipse | mask).sum())


def _misses_its_box(mask: np.ndarray) -> bool:
    left, top, width, height = cv2.boundingRect(mask.astype(np.uint8))
    sides = np.array([left, top, len(mask) - left - width, len(mask) - top - height]) / len(mask)
    return bool(np.abs(sides - (1 - BOX_EXTENT) / 2).mean() > 0.015)


def is_rough(crop: np.ndarray, mask: np.ndarray, guess: np.ndarray) -> bool:
    """Whether a mask lies off the image's edges, and also shows another sign of haste.

    Args:
        crop: ``(S, S, 3)`` uint8, a box with its margin.
        mask: ``(S, S)`` bool, the given mask in that crop.
        guess: The untaught prior's, likewise.
    """
    if not mask.any():
        return False
    ratio = edge_strength(crop, mask) / (edge_strength(crop, guess) + 1e-6)
    return (ratio < _FAINTER and _misses_its_box(mask)) or (ratio < _FAINT and _is_plain(mask))
