"""Boxes and their geometry. As arrays they are float x0, y0, x1, y1."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

Window = tuple[slice, slice]


@dataclass
class Box:
    """``bbox`` is x, y, width and height; ``id`` is its COCO annotation id, if it has one."""

    label: int
    bbox: tuple[float, float, float, float]
    id: int | None = None


def corners(boxes: Iterable[Box]) -> np.ndarray:
    """``(N, 4)`` float64."""
    array = np.array([box.bbox for box in boxes], float).reshape(-1, 4)
    array[:, 2:] += array[:, :2]
    return array


def box_window(box: np.ndarray, shape: Sequence[int]) -> Window:
    """The pixels whose centres lie in ``box``: at least one, and all inside ``shape``."""

    def span(low: float, high: float, size: int) -> slice:
        start, stop = max(int(np.ceil(low - 0.5)), 0), min(int(np.ceil(high - 0.5)), size)
        if start >= stop:
            start = int(np.clip((low + high) / 2, 0, size - 1))
            stop = start + 1
        return slice(start, stop)

    return span(box[1], box[3], shape[0]), span(box[0], box[2], shape[1])


def whole_pixels(boxes: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """``(N, 4)``: each box moved to the edges of its ``box_window``."""
    windows = (box_window(box, shape) for box in boxes)
    return np.array([[x.start, y.start, x.stop, y.stop] for y, x in windows], float).reshape(-1, 4)


def covered(boxes: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """``shape`` bool: inside any box."""
    inside = np.zeros(shape, bool)
    for box in boxes:
        inside[box_window(box, shape)] = True
    return inside


def areas(boxes: np.ndarray) -> np.ndarray:
    return np.prod(boxes[:, 2:] - boxes[:, :2], axis=1)


def largest_first(boxes: np.ndarray) -> np.ndarray:
    """The painting order that leaves smaller boxes on top."""
    return np.argsort(-areas(boxes), kind="stable")


def box_trust(boxes: np.ndarray, shape: Sequence[int], full_side: float) -> np.ndarray:
    """``shape`` float32: 1, but less in a box smaller than ``full_side``, in proportion.

    Steps that work on the whole image resolve a small object worse than its own crop does.
    """
    trust = np.ones(shape, np.float32)
    for box in boxes[largest_first(boxes)]:
        trust[box_window(box, shape)] = min(1, areas(box[None])[0] ** 0.5 / max(full_side, 1e-6))
    return trust


def touched_cells(boxes: np.ndarray, stride: int, shape: Sequence[int]) -> np.ndarray:
    """``(N, 4)`` int64 ranges of the cells that each box touches, ends exclusive."""
    limit = np.array([shape[1], shape[0]])
    start = np.clip(np.floor(boxes[:, :2] / stride), 0, limit - 1)
    stop = np.clip(np.ceil(boxes[:, 2:] / stride), start + 1, limit)
    return np.concatenate([start, stop], 1).astype(np.int64)


def overlapping_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """``(K, 2)`` indices, in order, of the boxes of ``(N, 4)`` and ``(M, 4)`` that meet or touch.

    A tree finds them, so the cost follows ``N + M + K``, and not ``N * M``.
    """
    import shapely

    tree = shapely.STRtree(shapely.box(*second.T))
    pairs = tree.query(shapely.box(*first.T)).T
    return pairs[np.lexsort(pairs.T[::-1])]


def neighbours_of(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """For each box of ``first``, the indices of the boxes of ``second`` that it meets."""
    pairs = overlapping_pairs(first, second)
    return np.split(pairs[:, 1], np.searchsorted(pairs[:, 0], np.arange(1, len(first) + 1)))[:-1]
