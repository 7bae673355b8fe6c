"""COCO's run-length masks."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pycocotools import mask as coco_mask

from .boxes import Window

WHOLE = slice(None), slice(None)


def encode(part: np.ndarray, window: Window, shape: Sequence[int]) -> dict[str, Any]:
    """``segmentation`` and ``area`` for a bool mask of ``window`` in an image of ``shape``."""
    mask = np.zeros(shape, np.uint8, order="F")
    mask[window] = part
    counts: Any = coco_mask.encode(mask)["counts"]
    segmentation = dict(size=[int(side) for side in shape], counts=counts.decode())
    return dict(segmentation=segmentation, area=int(np.count_nonzero(part)))


def as_rle(segmentation: Any, shape: Sequence[int]) -> Any:
    """Any of COCO's three forms as compressed RLE."""
    if isinstance(segmentation, list):
        return coco_mask.merge(coco_mask.frPyObjects(segmentation, *shape))
    if isinstance(segmentation["counts"], list):
        return coco_mask.frPyObjects(segmentation, *shape)
    return segmentation


def decode(rle: Any) -> np.ndarray:
    """``(H, W)`` bool."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # pycocotools' own, on NumPy 2
        return coco_mask.decode(rle).astype(bool)
