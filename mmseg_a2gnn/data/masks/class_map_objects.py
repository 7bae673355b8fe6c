"""Telling apart, by their boxes, the objects of one class in a class map."""

from __future__ import annotations

import numpy as np
import scipy  # its parts load when first used

from ...structures import Instance
from ...structures.boxes import areas, box_window

_OWN_BOX = 0.8  # a piece that fits a box this well is that box's object
LEAST_FIT = 0.25


def box_fit(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """``(N, M)`` IoU of two sets of x0, y0, x1, y1. A pixel's margin helps the thinnest."""
    first, second = (np.reshape(boxes, (-1, 4)) + [-1, -1, 1, 1] for boxes in (first, second))
    low = np.maximum(first[:, None, :2], second[:, :2])
    high = np.minimum(first[:, None, 2:], second[:, 2:])
    overlap = (high - low).clip(0).prod(2)
    return overlap / (areas(first)[:, None] + areas(second) - overlap)


def _span(part: np.ndarray) -> float:
    """The share of its window that the box round a bool mask covers."""
    return Instance.of(part).pixels.size / part.size


def share_out(plane: np.ndarray, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the pixels of a ``(H, W)`` bool map to ``(N, 4)`` boxes. One left undrawn gets none.

    Returns:
        Each pixel's box, or -1; and a bool map of the pixels that two boxes had a claim to.
    """
    owner, claims = np.full(plane.shape, -1, np.int32), np.zeros(plane.shape, np.int16)
    pieces, count = scipy.ndimage.label(plane, np.ones((3, 3)))
    if not (count and len(boxes)):
        return owner, claims > 1
    places = scipy.ndimage.find_objects(pieces)
    extents = np.array([[x.start, y.start, x.stop, y.stop] for y, x in places])
    fits = [box_fit(box, extents)[0] for box in boxes]
    own = [int(fit.argmax()) + 1 if fit.max() > _OWN_BOX else 0 for fit in fits]
    taken = np.isin(pieces, own) & plane
    windows, depth = [box_window(box, plane.shape) for box in boxes], np.zeros_like(claims)
    for window in windows:
        depth[window] += 1

    cost = np.full(plane.shape, np.inf, np.float32)
    for index, window in enumerate(windows):
        part, free = plane[window], plane[window] & ~taken[window]
        if own[index]:
            first = pieces[window] == own[index]
        elif _span(free) >= _OWN_BOX or (
            _span(free) >= LEAST_FIT and (free & (depth[window] == 1)).sum() >= 0.2 * free.sum()
        ):
            first = free
        elif _span(part) >= _OWN_BOX:  # it lies on a larger object of its class
            first = part
        else:  # all that it holds is its neighbours'
            continue
        y, x = (np.linspace(-1, 1, side + 2)[1:-1] ** 2 for side in part.shape)
        mine = y[:, None] + x + 10 * ~first
        wins = part & (mine < cost[window])
        owner[window][wins], cost[window][wins] = index, mine[wins]
        claims[window] += first

    # An object may reach past its box.
    for piece in np.intersect1d(pieces[plane & (owner < 0)], pieces[owner >= 0]):
        inside, owners = pieces[places[piece - 1]] == piece, owner[places[piece - 1]]
        unowned = ~inside | (owners < 0)
        nearest = scipy.ndimage.distance_transform_edt(unowned, None, False, True)
        owners[inside] = owners[tuple(nearest)][inside]
    return owner, claims > 1
