"""Which parts of an image SAM looks at, and with how many pixels. Boxes are x0, y0, x1, y1."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...structures.boxes import Window, areas, box_window

_TILE = 800  # pixels; with its margins, a window is then about as large as SAM's input
_WHOLE = 1.6  # an image of up to this many tiles a side is not cut
_USEFUL_SIDE = 64  # of a box, in SAM's input
_MARGIN, _LEAST_MARGIN = 0.2, 96  # SAM needs to see round an object: a share of it, and pixels
_MOST_PIXELS, _MOST_ZOOM = 1024**2, 4
_ATTENTION_SIDE = 224


class SamWindow(NamedTuple):
    """``boxes`` are indices. ``pixels`` is resized to ``shape``: rows and columns."""

    pixels: Window
    boxes: list[int]
    shape: tuple[int, int]

    @property
    def origin(self) -> np.ndarray:
        """Subtract this from a box in the image, for the same box in the window."""
        return np.array([self.pixels[1].start, self.pixels[0].start] * 2)


def plan_windows(boxes: np.ndarray, shape: Sequence[int], side: int) -> list[SamWindow]:
    """One window for each of ``(N, 4)`` boxes, shared by those that are near and alike in size.

    Each has about ``side`` squared pixels, or more if most of its boxes would be too small.
    """
    sides, windows = areas(boxes) ** 0.5, []
    for group in _groups(boxes, sides, max(shape[:2])):
        hull = np.r_[boxes[group, :2].min(0), boxes[group, 2:].max(0)]
        largest = (boxes[group, 2:] - boxes[group, :2]).max()
        margin = max(_MARGIN * largest, _LEAST_MARGIN)
        pixels = box_window(hull + margin * np.array([-1, -1, 1, 1]), shape)
        size = np.array([span.stop - span.start for span in pixels], float)
        wanted = size.prod() * (_USEFUL_SIDE / max(np.median(sides[group]), 1)) ** 2
        area = min(max(side**2, min(wanted, _MOST_PIXELS)), size.prod() * _MOST_ZOOM**2)
        windows.append(SamWindow(pixels, group, input_shape(size, area)))
    return windows


def _groups(boxes: np.ndarray, sides: np.ndarray, length: int) -> list[list[int]]:
    """Boxes whose centres lie in one tile. A box takes the largest tile that shows it well."""
    tiles: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for index, box in enumerate(boxes):
        tile, longer = _TILE, (box[2:] - box[:2]).max()
        while longer > tile or sides[index] * _TILE / tile >= 4 * _USEFUL_SIDE:
            tile *= 2
        if _WHOLE * tile >= length:
            tiles[0, 0, 0].append(index)
        else:
            tiles[(tile, *((box[:2] + box[2:]) / 2 // tile))].append(index)
    return list(tiles.values())


def input_shape(size: np.ndarray, area: float) -> tuple[int, int]:
    """SAM learned on stretched images, so sides are rounded to what its attention need not pad."""
    ratio = np.clip(size[0] / size[1], 1 / 4, 4) ** 0.5
    short = max(1, round(area**0.5 * min(ratio, 1 / ratio) / _ATTENTION_SIDE))
    long = max(1, round(area / short / _ATTENTION_SIDE**2))
    short, long = sorted((short * _ATTENTION_SIDE, long * _ATTENTION_SIDE))
    return (short, long) if ratio < 1 else (long, short)
