"""COCO's run-length encoding: lengths of background and of object in turn, down the columns.

These take time in proportion to the runs, whatever the size of the image.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pycocotools import mask as coco_mask

#: ``size`` is the image's height and width, and ``counts`` the compressed runs.
Rle = dict[str, Any]


def compress(runs: np.ndarray, shape: Sequence[int]) -> Rle:
    size = [int(side) for side in shape]
    plain: Any = dict(size=size, counts=runs.tolist())
    packed: Any = coco_mask.frPyObjects(plain, *size)
    return dict(size=size, counts=packed["counts"].decode())


def decompress(counts: str | bytes) -> np.ndarray:
    """``(N,)`` int64 runs. pycocotools would only give a whole image's pixels."""
    codes = np.frombuffer(counts.encode() if isinstance(counts, str) else counts, np.uint8) - 48
    # A number takes five bits from each letter, lowest first. A sixth bit says that more follow.
    last = np.flatnonzero(codes < 32)
    lengths = np.diff(last, prepend=-1)
    first = last + 1 - lengths
    shifts = 5 * (np.arange(len(codes)) - np.repeat(first, lengths))
    runs = np.add.reduceat((codes & 31).astype(np.int64) << shifts, first)
    runs -= (codes[last] >= 16).astype(np.int64) << 5 * lengths
    for start in 1, 2:  # later runs are stored as their difference from the last of their kind
        runs[start::2] = runs[start::2].cumsum()
    return runs


def rle_area(rle: Rle) -> int:
    return int(decompress(rle["counts"])[1::2].sum())
