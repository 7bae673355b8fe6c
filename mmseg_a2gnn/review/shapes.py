"""Masks as the page gets and returns them: runs that it need not read, and outlines to draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cv2
import numpy as np

from ..structures import Instance
from ..structures.rle import decompress

#: By label, the pixels of what is being edited: one object, or all classes of an image.
Parts = dict[int, Instance]


def outline(region: Instance) -> list[list[int]]:
    """Closed rings of x, y, x, y... along its pixels' edges, to be filled by the even-odd rule."""
    if not region.area:
        return []
    # Contours pass through pixels' centres. At twice the size, those round to the pixels' corners.
    doubled = region.pixels.astype(np.uint8).repeat(2, 0).repeat(2, 1)
    rings = []
    for contour in cv2.findContours(doubled, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
        points = (contour[:, 0] + 1) // 2 + (region.left, region.top)
        rings.append(points[(points != np.roll(points, 1, 0)).any(1)].ravel().tolist())
    return rings


def packed(parts: Parts, size: Sequence[int], outlines: bool = True) -> list[dict[str, Any]]:
    """For JSON. ``size`` is the image's height and width."""
    return [
        dict(label=label, runs=part.to_rle(size)["counts"], rings=outline(part) if outlines else [])
        for label, part in parts.items()
    ]


def unpacked(parts: Sequence[Mapping[str, Any]], size: Sequence[int]) -> Parts:
    """Raises ``ValueError`` for runs that are not those of an image of ``size``."""
    found = {}
    for part in parts:
        runs = decompress(str(part["runs"]))
        if not 0 <= runs.min() <= runs.max() <= runs.sum() == size[0] * size[1]:
            raise ValueError("a mask is not of its image's size")
        found[int(part["label"])] = Instance.from_runs(runs, size[0])
    return found
