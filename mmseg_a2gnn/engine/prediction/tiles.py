"""Cutting a large image into overlapping tiles, and joining what a model finds in them.

All is in the image's own pixels.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...structures import Instance
from ...structures.boxes import Window, box_window, overlapping_pairs
from ...structures.instances import extents, union

_SAME = 0.5  # the IoU of two views of one object, within what both of their tiles see
_NEARLY_ALL = 0.85  # of all views together; a view with so much is taken as it is
_MARGIN = 0.005  # of a tile's side, and 2 pixels at least: an object nearer its edge may be cut


@dataclass
class Detection:
    """One object, in the upright image's pixels.

    Attributes:
        label: An index into ``TrainedModel.classes``, so from 1.
        box: ``(4,)`` x0, y0, x1, y1.
        mask: None from a model that gives boxes alone.
    """

    label: int
    score: float
    box: np.ndarray
    mask: Instance | None


@dataclass(frozen=True)
class Tiling:
    """Squares of ``size`` that share at least ``overlap`` with their neighbours."""

    size: int
    overlap: int

    def _count(self, length: int) -> int:
        return max(math.ceil((length - self.overlap) / (self.size - self.overlap)), 1)

    def windows(self, shape: Sequence[int]) -> list[Window]:
        """Evenly spread, and all of the full size unless the image is narrower."""

        def spans(length: int) -> list[slice]:
            size = min(self.size, length)
            starts = np.linspace(0, length - size, self._count(length)).round().astype(int)
            return [slice(start, start + size) for start in starts.tolist()]

        return [(rows, columns) for rows in spans(shape[0]) for columns in spans(shape[1])]

    def pieces(self, window: Window) -> list[Window]:
        """As many within ``window``, but smaller, so that they share ``overlap`` and no more."""

        def spans(span: slice) -> list[slice]:
            count = self._count(span.stop - span.start)
            marks = np.linspace(span.start, span.stop - self.overlap, count + 1).round().astype(int)
            starts = [span.start, *marks[1:-1].tolist()]
            return list(map(slice, starts, (marks[1:] + self.overlap).tolist()))

        return [(rows, columns) for rows in spans(window[0]) for columns in spans(window[1])]


def window_corners(windows: Iterable[Window]) -> np.ndarray:
    """``(N, 4)`` float x0, y0, x1, y1."""
    return np.array([[x.start, y.start, x.stop, y.stop] for y, x in windows], float).reshape(-1, 4)


def join_labels(
    tiles: Iterable[tuple[Window, np.ndarray, np.ndarray]], shape: Sequence[int]
) -> np.ndarray:
    """``shape`` uint16 labels, by a vote in which a tile counts for most at its middle.

    Only the leading class and its lead are kept, whatever the number of classes. For two classes
    that equals a weighted mean of the probabilities.

    Args:
        tiles: Each one's window, its ``(h, w)`` labels, and by how much their probability leads.
    """
    labels, leads = np.zeros(shape, np.uint16), np.zeros(shape, np.float32)
    for window, found, lead in tiles:
        rows, columns = (np.bartlett(side + 2)[1:-1].astype(np.float32) for side in found.shape)
        vote = (lead + 1e-6) * rows[:, None] * columns
        total = leads[window] + np.where(labels[window] == found, vote, -vote)
        np.copyto(labels[window], found, "unsafe", where=total < 0)
        leads[window] = np.abs(total)
    return labels


@dataclass
class _View:
    """A detection as one tile saw it. ``clearance`` is its way to a seam, in margins."""

    found: Detection
    region: Instance
    tile: int
    clearance: float


def _clearance(box: np.ndarray, tile: np.ndarray, shape: Sequence[int]) -> float:
    ways = np.r_[box[:2] - tile[:2], tile[2:] - box[2:]]
    is_seam = tile != (0, 0, shape[1], shape[0])
    return float(ways[is_seam].min(initial=np.inf) / max(2, _MARGIN * (tile[2:] - tile[:2]).max()))


def join_detections(
    tiles: Iterable[tuple[Window, list[Detection]]], shape: Sequence[int]
) -> list[Detection]:
    """One detection for each object, surest first. Those of a tile are in the tile's pixels."""
    views, windows = [], []
    for index, (window, detections) in enumerate(tiles):
        windows.append(window)
        (bounds,), left, top = window_corners([window]), window[1].start, window[0].start
        for found in detections:
            box, mask = found.box + (left, top, left, top), found.mask
            if mask and mask.area:
                region = mask = Instance(mask.pixels, mask.left + left, mask.top + top)
            else:
                region = Instance.at(box_window(box, shape))
            moved = replace(found, box=box, mask=mask)
            views.append(_View(moved, region, index, _clearance(box, bounds, shape)))
    all_bounds, joined = window_corners(windows), []
    for group in _groups(views, windows):
        if len(group) > 1 or not _is_refuted(group[0], all_bounds, shape):
            joined.append(_merged(group))
    return sorted(joined, key=lambda found: -found.score)


def _groups(views: Sequence[_View], windows: Sequence[Window]) -> list[list[_View]]:
    """The views of each object, at most one from a tile. The surest pairs are joined first."""
    links, bounds = [], extents(view.region for view in views)
    for i, j in overlapping_pairs(bounds, bounds).tolist():
        a, b = views[i], views[j]
        if a.tile < b.tile and a.found.label == b.found.label:
            both = a.region.overlap(b.region)
            seen = a.region.within(windows[b.tile]).sum() + b.region.within(windows[a.tile]).sum()
            if both and (iou := both / (seen - both)) > _SAME:
                links.append((iou * min(a.found.score, b.found.score), i, j))
    groups = [[index] for index in range(len(views))]
    for _, i, j in sorted(links, reverse=True):
        members = groups[i] + groups[j]
        if len({views[member].tile for member in members}) == len(members):
            for member in members:
                groups[member] = members
    return [[views[m] for m in group] for index, group in enumerate(groups) if group[0] == index]


def _is_refuted(view: _View, tiles: np.ndarray, shape: Sequence[int]) -> bool:
    """A scrap at a seam, where another tile saw all round it and found no such thing."""
    box = view.found.box
    if view.clearance > 1:
        return False
    around = tiles[(tiles[:, :2] <= box[:2]).all(1) & (tiles[:, 2:] >= box[2:]).all(1)]
    return any(_clearance(box, tile, shape) > 1 for tile in around)


def _merged(group: Sequence[_View]) -> Detection:
    """The view that is farthest from a seam if it has the whole object, or else all together."""
    best = max(group, key=lambda view: view.clearance)
    together = union(view.region for view in group)
    if best.clearance > 1 and best.region.area >= _NEARLY_ALL * together.area:
        return best.found
    boxes = np.array([view.found.box for view in group])
    weights = [view.region.area for view in group]
    score = float(np.average([view.found.score for view in group], weights=weights))
    box = np.r_[boxes[:, :2].min(0), boxes[:, 2:].max(0)]
    masks = [view.found.mask for view in group if view.found.mask]
    return Detection(best.found.label, score, box, union(masks) if masks else None)
