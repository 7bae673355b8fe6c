"""An object's mask, cropped to its pixels, so that it costs what its own size costs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pycocotools import mask as coco_mask

from .boxes import Window
from .rle import Rle, compress, decompress


@dataclass(frozen=True, eq=False)
class Instance:
    """``pixels`` is ``(h, w)`` bool, with no empty margin, and starts at ``left`` and ``top``.

    Those are counted in the image, of which no array is ever made. ``Instance()`` is empty.
    """

    pixels: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), bool))
    left: int = 0
    top: int = 0

    @classmethod
    def of(cls, mask: np.ndarray, left: int = 0, top: int = 0) -> Instance:
        """From a ``(h, w)`` mask that starts at ``left`` and ``top``."""
        if not len(rows := np.flatnonzero(mask.any(1))):
            return cls()
        mask = mask[rows[0] : rows[-1] + 1]
        columns = np.flatnonzero(mask.any(0))
        pixels = mask[:, columns[0] : columns[-1] + 1].astype(bool, order="C")
        return cls(pixels, int(left + columns[0]), int(top + rows[0]))

    @classmethod
    def at(cls, window: Window, mask: np.ndarray | None = None) -> Instance:
        """From the mask of a window of the image. Without one, all of the window."""
        rows, columns = window
        if mask is None:
            mask = np.ones((rows.stop - rows.start, columns.stop - columns.start), bool)
        return cls.of(mask, columns.start, rows.start)

    @classmethod
    def from_runs(cls, runs: np.ndarray, height: int) -> Instance:
        """From COCO's ``(N,)`` runs down the columns of an image that is ``height`` high."""
        filled = runs[1::2] > 0
        lengths = runs[1::2][filled]
        if not len(lengths):
            return cls()
        x, y = np.divmod(runs.cumsum()[1::2][filled] - lengths, height)
        top, bottom = (
            (0, height) if (y + lengths).max() > height else (y.min(), (y + lengths).max())
        )
        starts = (x - x[0]) * (bottom - top) + y - top
        edges = np.c_[starts, starts + lengths].ravel()
        steps = np.diff(edges, prepend=0, append=edges[-1] + -edges[-1] % (bottom - top))
        columns = np.repeat(np.arange(len(steps)) % 2 == 1, steps).reshape(-1, bottom - top)
        return cls(np.ascontiguousarray(columns.T), int(x[0]), int(top))

    @classmethod
    def from_rle(cls, rle: Rle) -> Instance:
        return cls.from_runs(decompress(rle["counts"]), rle["size"][0])

    @classmethod
    def from_polygons(
        cls, polygons: Iterable[Sequence | np.ndarray], shape: Sequence[int]
    ) -> Instance:
        """The union of ``(K, 2)`` x and y, filled as COCO fills them, in an image of ``shape``."""
        # pycocotools takes memory for every pixel of an edge, also far outside the image.
        reach = 2 * max(shape)
        flat = [np.clip(p, -reach, reach).ravel().tolist() for p in polygons if len(p) > 2]
        rles: Any = coco_mask.frPyObjects(flat, *shape) if flat else []
        return union(map(cls.from_rle, rles))

    def to_rle(self, shape: Sequence[int]) -> Rle:
        """The same bytes as pycocotools gives for a whole image of ``shape``."""
        height, width = self.pixels.shape
        columns = np.zeros((width, height + 2), bool)
        columns[:, 1:-1] = self.pixels.T
        x, y = np.divmod(np.flatnonzero(columns[:, 1:] != columns[:, :-1]), height + 1)
        edges = (x + self.left) * shape[0] + y + self.top
        joined = np.flatnonzero(edges[1:] == edges[:-1])  # runs that go on in the next column
        edges = np.delete(edges, np.r_[joined, joined + 1])
        runs = np.diff(edges, prepend=0, append=shape[0] * shape[1])
        return compress(runs if runs[-1] else runs[:-1], shape)

    def to_coco(self, shape: Sequence[int]) -> dict[str, Any]:
        """The ``segmentation`` and ``area`` of a COCO annotation."""
        return dict(segmentation=self.to_rle(shape), area=self.area)

    @property
    def corners(self) -> tuple[int, int, int, int]:
        height, width = self.pixels.shape
        return self.left, self.top, self.left + width, self.top + height

    @property
    def bbox(self) -> tuple[float, float, float, float]:
        """x, y, width and height."""
        height, width = self.pixels.shape
        return float(self.left), float(self.top), float(width), float(height)

    @property
    def window(self) -> Window:
        x0, y0, x1, y1 = self.corners
        return slice(y0, y1), slice(x0, x1)

    @cached_property
    def area(self) -> int:
        return int(np.count_nonzero(self.pixels))

    def within(self, window: Window) -> np.ndarray:
        """A view of those of ``pixels`` that lie in a window of the image."""
        rows, columns = (
            slice(max(span.start - start, 0), max(span.stop - start, 0))
            for span, start in zip(window, (self.top, self.left), strict=True)
        )
        return self.pixels[rows, columns]

    def crop(self, window: Window) -> np.ndarray:
        """The bool mask of any window of the image."""
        rows, columns = window
        mask = np.zeros((rows.stop - rows.start, columns.stop - columns.start), bool)
        if (part := self.within(window)).size:
            Instance(mask, columns.start, rows.start).within(self.window)[:] = part
        return mask

    def overlap(self, other: Instance) -> int:
        """The number of pixels that both have."""
        ours, theirs = self.within(other.window), other.within(self.window)
        return int(np.count_nonzero(ours & theirs)) if ours.size and theirs.size else 0

    def iou(self, other: Instance) -> float:
        """Exactly 1 for the same pixels."""
        both = self.overlap(other)
        return both / (self.area + other.area - both) if both else 0.0

    def where(self, kept: np.ndarray) -> Instance:
        """Those of its pixels that are ``kept``, which is a bool mask of its ``window``."""
        return Instance.of(self.pixels & kept, self.left, self.top)

    def paint(self, canvas: np.ndarray, value: int) -> None:
        np.copyto(canvas[self.window], canvas.dtype.type(value), where=self.pixels)

    def pieces(self) -> Iterator[Instance]:
        """The connected ones. Pixels that meet at a corner are connected."""
        import cv2  # slow to import, and reading annotations does without

        if not self.pixels.size:
            return
        _, owner, stats, _ = cv2.connectedComponentsWithStats(self.pixels.astype(np.uint8))
        for index, (x, y, width, height, _) in enumerate(stats.tolist()[1:], 1):
            yield Instance(
                owner[y : y + height, x : x + width] == index, self.left + x, self.top + y
            )


def extents(instances: Iterable[Instance]) -> np.ndarray:
    """``(N, 4)`` float x0, y0, x1, y1."""
    return np.array([instance.corners for instance in instances], float).reshape(-1, 4)


def union(instances: Iterable[Instance]) -> Instance:
    parts = [part for part in instances if part.pixels.size]
    if len(parts) < 2:
        return parts[0] if parts else Instance()
    corners = np.array([part.corners for part in parts])
    (left, top), (right, bottom) = corners[:, :2].min(0).tolist(), corners[:, 2:].max(0).tolist()
    pixels = np.zeros((bottom - top, right - left), bool)
    for part in parts:
        Instance(part.pixels, part.left - left, part.top - top).paint(pixels, True)
    return Instance(pixels, left, top)


def instances_in(numbers: np.ndarray) -> dict[int, Instance]:
    """By value, the pixels of each positive number in a ``(H, W)`` map, found in one pass."""
    from scipy.ndimage import find_objects

    windows = enumerate(find_objects(numbers), 1)
    return {n: Instance.at(window, numbers[window] == n) for n, window in windows if window}
