"""The editor's tools that need no model. Coordinates are x and y in the image's pixels."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ..output.changes import without
from ..structures import Instance
from ..structures.boxes import box_window
from ..structures.instances import union
from .shapes import Parts

_SPECK = 0.1  # of the largest piece's area
_SHIFT = 4  # OpenCV's bits for fractions of a pixel


def stroke(points: np.ndarray, width: float, size: Sequence[int]) -> Instance:
    """The pixels that a round brush covers along ``(K, 2)`` points, in an image of ``size``."""
    rows, columns = box_window(np.r_[points.min(0) - width - 1, points.max(0) + width + 1], size)
    canvas = np.zeros((rows.stop - rows.start, columns.stop - columns.start), np.uint8)
    places = np.r_[points[:1], points] - (columns.start, rows.start) - 0.5
    line = np.round(places * 2**_SHIFT).astype(np.int32)
    # OpenCV draws a line about a pixel thicker than it is asked to.
    cv2.polylines(canvas, [line], False, (1,), max(round(width) - 1, 1), shift=_SHIFT)
    return Instance.at((rows, columns), canvas)


def filled(region: Instance) -> Instance:
    """Without its holes."""
    outside = np.pad(region.pixels, 1).astype(np.uint8)
    cv2.floodFill(outside, None, (0, 0), (2,))  # type: ignore[call-overload]
    return Instance.of(outside[1:-1, 1:-1] != 2, region.left, region.top)


def without_specks(region: Instance) -> Instance:
    pieces = list(region.pieces())
    largest = max((piece.area for piece in pieces), default=0)
    return union(piece for piece in pieces if piece.area >= _SPECK * largest)


def with_region(parts: Parts, label: int, region: Instance) -> Parts:
    """``label`` has ``region``, and the other classes lose those pixels."""
    return {other: without(part, region) for other, part in parts.items()} | {label: region}
