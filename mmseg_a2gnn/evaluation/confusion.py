"""IoU, precision and coverage of each class, from counts of pixels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.classes import class_key
from ..structures import IGNORE

_CHUNK = 1 << 20  # pixels; counting takes eight bytes for each


class Confusion:
    """Pixel counts. Void truth is left out, and a predicted 255 is wrong."""

    def __init__(self, classes: Sequence[str]) -> None:
        self.classes, self.counts = classes, np.zeros((256, 256), np.int64)

    def add(self, truth: np.ndarray, mask: np.ndarray) -> None:
        """Both are uint8 indices into ``classes``."""
        truth, mask = truth.ravel(), mask.ravel()
        for start in range(0, truth.size, _CHUNK):
            part = slice(start, start + _CHUNK)
            pairs = truth[part].astype(np.uint16) << 8 | mask[part]
            self.counts += np.bincount(pairs, minlength=256**2).reshape(256, 256)

    def ious(self) -> dict[str, float]:
        """In percent, for the classes that the truth has."""
        counts = self.counts[:IGNORE]
        return {
            name: float(100 * counts[i, i] / (counts[i].sum() + counts[:, i].sum() - counts[i, i]))
            for i, name in enumerate(map(class_key, self.classes))
            if counts[i].any()
        }

    def miou(self) -> float:
        return float(np.mean(list(self.ious().values()) or 0))

    def precision_and_coverage(self) -> dict[str, dict[str, float | None]]:
        """In percent, for sparse labels and the classes that the truth has.

        Precision is the share of a class's labels that are right, or None if it has none. Coverage
        is the share of its true pixels that have its label.
        """
        counts = self.counts[:IGNORE]
        right, given, true = 100 * counts.diagonal(), counts.sum(0), counts.sum(1)
        return {
            name: dict(
                precision=float(right[i] / given[i]) if given[i] else None,
                coverage=float(right[i] / true[i]),
            )
            for i, name in enumerate(map(class_key, self.classes))
            if true[i]
        }
