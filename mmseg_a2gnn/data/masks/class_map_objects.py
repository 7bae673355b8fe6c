"""Telling apart, by their boxes, the objects of one class in a class map."""

from __future__ import annotations

import numpy as np
import scipy  # its parts load when first used

from ...structures import Instance
from ...structures.boxes import box_window, neighbours_of, overlapping_pairs, whole_pixels
from ...structures.instances import extents, instances_in, union
from .matching import LEAST_FIT, box_fit

_OWN_BOX = 0.8  # a piece that fits a box this well is that box's object


def _span(part: np.ndarray) -> float:
    """The share of its window that the box round a bool mask covers."""
    return Instance.of(part).pixels.size / part.size


def objects_in(
    region: Instance, boxes: np.ndarray, shape: tuple[int, int]
) -> tuple[dict[int, Instance], Instance, Instance]:
    """Share one class's pixels among its ``(N, 4)`` boxes, in an image of ``shape``.

    Returns:
        Each box's pixels, by its index, if it has any; the pixels that are no box's; and those
        that two boxes had a claim to.
    """
    pieces, windows = list(region.pieces()), whole_pixels(boxes, shape)
    places = np.r_[windows, extents(pieces)]
    # Boxes and pieces that meet are settled together, on a crop of their own.
    links = overlapping_pairs(windows, places)
    graph = scipy.sparse.coo_matrix((np.ones(len(links)), links.T), (len(places),) * 2)
    cluster = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    order, owned, spare, unsure = np.argsort(cluster, kind="stable"), {}, [], []
    for members in np.split(order, np.flatnonzero(np.diff(cluster[order])) + 1):
        indices = members[members < len(boxes)]
        part = union(pieces[i - len(boxes)] for i in members[len(indices) :])
        if not (len(indices) and part.area):
            spare.append(part)
            continue
        x0, y0 = places[members, :2].min(0).astype(int).tolist()
        x1, y1 = places[members, 2:].max(0).astype(int).tolist()
        plane, local = part.crop(np.s_[y0:y1, x0:x1]), boxes[indices] - [x0, y0, x0, y0]
        owner, shared = share_out(plane, local)
        for number, mask in instances_in(owner + 1).items():
            if box_fit(mask.corners, local[number - 1]) >= LEAST_FIT:
                owned[int(indices[number - 1])] = Instance(
                    mask.pixels, mask.left + x0, mask.top + y0
                )
                mask.paint(plane, False)
        spare.append(Instance.of(plane, x0, y0))
        unsure.append(Instance.of(shared, x0, y0))
    return dict(sorted(owned.items())), union(spare), union(unsure)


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
    spans, own = np.array([[x.start, y.start, x.stop, y.stop] for y, x in places]), []
    for box, near in zip(boxes, neighbours_of(boxes, spans), strict=True):
        fits = box_fit(box, spans[near])
        own.append(near[fits.argmax()] + 1 if fits.max(initial=0) > _OWN_BOX else 0)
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
