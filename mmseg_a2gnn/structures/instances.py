"""An image's objects, each cropped to its pixels, so that a large photo may have many."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from .boxes import Window


@dataclass(eq=False)
class Region:
    """``pixels`` is ``(h, w)`` bool, with no empty margin, and starts at ``left`` and ``top``."""

    pixels: np.ndarray
    left: int = 0
    top: int = 0

    @classmethod
    def of(cls, mask: np.ndarray, left: int = 0, top: int = 0) -> Region:
        rows, columns = np.flatnonzero(mask.any(1)), np.flatnonzero(mask.any(0))
        if not len(rows):
            return cls(np.zeros((0, 0), bool))
        pixels = mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return cls(pixels.astype(bool, order="C"), left + int(columns[0]), top + int(rows[0]))

    @property
    def corners(self) -> tuple[int, int, int, int]:
        height, width = self.pixels.shape
        return self.left, self.top, self.left + width, self.top + height

    @property
    def window(self) -> Window:
        x0, y0, x1, y1 = self.corners
        return slice(y0, y1), slice(x0, x1)

    @property
    def area(self) -> int:
        return int(np.count_nonzero(self.pixels))

    def within(self, window: Window) -> np.ndarray:
        """Those of ``pixels`` that lie in a window of the image."""
        rows, columns = (
            slice(max(span.start - start, 0), max(span.stop - start, 0))
            for span, start in zip(window, (self.top, self.left), strict=True)
        )
        return self.pixels[rows, columns]

    def iou(self, other: Region) -> float:
        """Exactly 1 for the same pixels."""
        ours, theirs = self.within(other.window), other.within(self.window)
        both = np.count_nonzero(ours & theirs) if ours.size and theirs.size else 0
        return float(both / (self.area + other.area - both)) if both else 0.0

    def paint(self, canvas: np.ndarray, value: int) -> None:
        canvas[self.window][self.pixels] = value

    def pieces(self) -> Iterator[Region]:
        """The connected ones. Pixels that meet at a corner are connected."""
        if not self.pixels.size:
            return
        _, owner, stats, _ = cv2.connectedComponentsWithStats(self.pixels.astype(np.uint8))
        for index, (x, y, width, height, _) in enumerate(stats.tolist()[1:], 1):
            yield Region(owner[y : y + height, x : x + width] == index, self.left + x, self.top + y)


def union(regions: Sequence[Region]) -> Region:
    regions = [region for region in regions if region.pixels.size]
    if not regions:
        return Region(np.zeros((0, 0), bool))
    corners = np.array([region.corners for region in regions])
    (left, top), (right, bottom) = corners[:, :2].min(0).tolist(), corners[:, 2:].max(0).tolist()
    pixels = np.zeros((bottom - top, right - left), bool)
    for region in regions:
        Region(region.pixels, region.left - left, region.top - top).paint(pixels, True)
    return Region(pixels, left, top)
