"""Between masks and the polygons that labelling tools edit. Vertices are pixel indices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from ..ops.rle import decode
from ..output.store import Entry
from ..structures import IGNORE

Polygon = Any  # (K, 2) x and y
_TOLERANCE = 0.7  # pixels: few enough vertices to move by hand


def _simplify(contour: np.ndarray) -> np.ndarray:
    points = cv2.approxPolyDP(contour, _TOLERANCE if len(contour) > 16 else 0, True)[:, 0]
    return points.astype(float)


def trace(mask: np.ndarray) -> list[Polygon]:
    """One polygon for each piece of a bool mask. The tools know no holes, so a slit joins each."""
    contours, tree = cv2.findContours(
        mask.astype(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE
    )
    parents = tree[0, :, 3] if contours else []
    pieces = {i: _simplify(contours[i]) for i, parent in enumerate(parents) if parent < 0}
    for index, parent in enumerate(parents):
        if parent >= 0:
            outer, hole = pieces[parent], _simplify(contours[index])
            gaps = np.linalg.norm(outer[:, None] - hole, axis=2)
            i, j = np.unravel_index(gaps.argmin(), gaps.shape)
            pieces[parent] = np.concatenate([outer[: i + 1], hole[j:], hole[: j + 1], outer[i:]])
    # A dot or a line gets the three vertices that the tools insist on.
    return [
        p if len(p) >= 3 else np.concatenate([p, p[-1] + [[0.25, 0], [0, 0.25]]])
        for p in pieces.values()
    ]


def fill(polygons: Sequence[Polygon], shape: Sequence[int]) -> np.ndarray:
    mask = np.zeros(shape, np.uint8)
    for polygon in polygons:
        cv2.fillPoly(mask, [np.round(polygon).astype(np.int32)], (1,))
    return mask.astype(bool)


def objects_of(entry: Entry, mask: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The label and bool mask of each thing to edit; its place here, from 1, is its group id.

    These are the instances, or with no boxes the classes.
    """
    boxes, instances = entry["boxes"] + entry["added"], entry["instances"] + entry["added"]
    if boxes:
        return [
            (b["label"], decode(i["segmentation"])) for b, i in zip(boxes, instances, strict=True)
        ]
    return [
        (label, mask == label) for label in np.unique(mask).tolist() if label not in (0, IGNORE)
    ]
