"""Given masks as arrays. All are of the image's full size."""

from __future__ import annotations

from typing import Any

import numpy as np
from pycocotools import mask as coco_mask

from ...structures import IGNORE, Given, Sample
from ...structures.boxes import corners, covered
from ...structures.rle import WHOLE, decode, encode

Rle = dict[str, Any]


def rle_of(mask: np.ndarray) -> Rle:
    return encode(mask, WHOLE, mask.shape)["segmentation"]


def area_of(rle: Rle) -> int:
    return int(coco_mask.area(rle))  # type: ignore[arg-type]


def extent_of(rle: Rle) -> np.ndarray:
    """``(4,)`` x0, y0, x1, y1."""
    x, y, width, height = coco_mask.toBbox(rle)  # type: ignore[arg-type]
    return np.array([x, y, x + width, y + height])


def fills_its_box(mask: np.ndarray, share: float) -> bool:
    """Whether a ``(H, W)`` bool mask is an upright rectangle. A tiny one does not count."""
    rows, columns = np.flatnonzero(mask.any(1)), np.flatnonzero(mask.any(0))
    height, width = np.ptp(rows) + 1, np.ptp(columns) + 1
    return bool(min(height, width) > 4 and mask.sum() >= share * height * width)


def paint(given: Given) -> np.ndarray:
    """``(H, W)`` uint8 labels as they were drawn, smaller objects on top."""
    labels = decode(given.void) * np.uint8(IGNORE)
    for drawn in sorted(given.objects, key=lambda drawn: -area_of(drawn.rle)):
        labels[decode(drawn.rle)] = drawn.label
    return np.ascontiguousarray(labels)


def known_labels(sample: Sample) -> np.ndarray:
    """``(H, W)`` uint8 labels that a stage may learn from, and ``IGNORE`` elsewhere."""
    given = sample.given
    assert given
    labels = paint(given)
    passed = [drawn for drawn in given.objects if not drawn.teaches]
    boxes = [sample.boxes[drawn.box] for drawn in passed if drawn.box is not None]
    unknown = covered(corners([*given.undrawn, *sample.crowds, *boxes]), labels.shape)
    labels[unknown & (labels == 0)] = IGNORE
    for drawn in passed:
        labels[decode(drawn.rle) & (labels == drawn.label)] = IGNORE
    return labels
