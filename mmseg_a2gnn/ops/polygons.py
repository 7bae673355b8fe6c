"""Between masks and polygons.

Tools fill a polygon in one of two ways. COCO takes the pixels whose centres lie inside it. LabelMe
and Ultralytics cut each vertex down to a pixel, and take the outline's pixels too. Our vertices lie
in an object's outermost pixels, but beyond their centres, which suits both ways. So a line that is
one pixel wide is neither lost nor doubled.
"""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np
import scipy  # its parts load when first used

from ..structures.instances import Instance, union

#: ``(K, 2)`` float x and y, with (0, 0) at the image's top left corner.
Polygon = np.ndarray

_REACH = 0.4  # of a vertex from its pixel's centre
_ENOUGH_IOU = 0.985
# Past this many points an outline is hard to edit, so a little more IoU is given up.
_MANY_POINTS, _LEAST_IOU = 120, 0.96
_SPECKS = 0.003  # the share of an object's area that may go with its smallest pieces and holes
_TOLERANCES = 0.45 * 1.15 ** np.arange(32)  # pixels


def rings_of(region: Instance) -> list[list[np.ndarray]]:
    """For each piece its outline and then its holes, as ``(K, 2)`` int32 pixels of the image."""
    if not region.pixels.size:
        return []
    contours, tree = cv2.findContours(
        region.pixels.astype(np.uint8),
        cv2.RETR_CCOMP,
        cv2.CHAIN_APPROX_SIMPLE,
        offset=(region.left, region.top),
    )
    parents = tree[0, :, 3].tolist()
    pieces = {i: [contours[i][:, 0]] for i, parent in enumerate(parents) if parent < 0}
    for contour, parent in zip(contours, parents, strict=True):
        if parent >= 0:
            pieces[parent].append(contour[:, 0])
    return list(pieces.values())


def trace(region: Instance) -> list[Polygon]:
    """One polygon for each piece, which loses nothing. A slit joins each hole to the outline."""
    return _polygons(rings_of(region))


def trace_roughly(region: Instance) -> list[Polygon]:
    """As ``trace``, with few enough points to move by hand.

    Import knows an untouched object by these polygons. If they change, add today's to ``compat``.
    """
    pieces = _without_specks(rings_of(region), _SPECKS * region.area)

    def coarsest(iou: float) -> list[Polygon]:
        best, low, high = None, 0, len(_TOLERANCES)
        while low < high:
            middle = (low + high) // 2
            rings = [[_simplified(r, _TOLERANCES[middle]) for r in piece] for piece in pieces]
            if union([_filled(piece) for piece in rings]).iou(region) >= iou:
                best, low = rings, middle + 1
            else:
                high = middle
        return _polygons(best or pieces)

    polygons = coarsest(_ENOUGH_IOU)
    is_thin = region.area < 10 * sum(map(len, polygons))
    return coarsest(_LEAST_IOU) if is_thin and sum(map(len, polygons)) > _MANY_POINTS else polygons


def fill(polygons: Sequence[Polygon], shape: Sequence[int]) -> Instance:
    """The pixels of an image of ``shape`` that LabelMe and Ultralytics would give the polygons."""
    reach = 4 * max(shape)
    rings = [np.floor(np.clip(polygon, -reach, reach)).astype(np.int32) for polygon in polygons]
    return union([_filled([ring], shape) for ring in rings])


def joined(polygons: Sequence[Polygon]) -> Polygon:
    """One polygon that visits all, there and back along the shortest links, which have no area."""
    if len(polygons) == 1:
        return polygons[0]
    points = np.concatenate(polygons)
    ends = np.cumsum([len(polygon) for polygon in polygons])
    starts = np.r_[0, ends[:-1]]
    # The path is a linked list of stops, since each link visits its two ends a second time.
    stops, following = list(range(len(points))), [*range(1, len(points)), 0]
    following[ends[0] - 1] = 0
    gaps, nearest = np.full(len(points), np.inf), np.zeros(len(points), int)
    waiting, ring = np.ones(len(points), bool), 0
    for _ in polygons[1:]:
        waiting[starts[ring] : ends[ring]], gaps[starts[ring] : ends[ring]] = False, np.inf
        low, high = polygons[ring].min(0), polygons[ring].max(0)
        near = np.flatnonzero(waiting & (np.maximum(low - points, points - high).max(1) < gaps))
        distances, indices = scipy.spatial.KDTree(polygons[ring]).query(points[near])
        closer = distances < gaps[near]
        gaps[near[closer]] = distances[closer]
        nearest[near[closer]] = starts[ring] + indices[closer]

        there = int(gaps.argmin())
        here, ring = int(nearest[there]), int(np.searchsorted(ends, there, "right"))
        following[ends[ring] - 1] = int(starts[ring])
        following[(there if there > starts[ring] else ends[ring]) - 1] = len(stops)
        following += [len(stops) + 1, following[here]]
        following[here] = there
        stops += [there, here]
    path = [0]
    while following[path[-1]]:
        path.append(following[path[-1]])
    return points[np.take(stops, path)]


def _polygons(pieces: Sequence[Sequence[np.ndarray]]) -> list[Polygon]:
    return [joined([_beyond_centres(ring) for ring in piece]) for piece in pieces]


def _beyond_centres(ring: np.ndarray) -> Polygon:
    """Each vertex moves outward within its pixel. A sharp tip becomes two vertices."""
    ring = ring[(ring != np.roll(ring, 1, 0)).any(1)] if np.ptp(ring, axis=0).any() else ring[:1]
    if len(ring) == 1:
        return (ring + 0.5 + _REACH * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])).round(1)
    after = np.roll(ring, -1, 0) - ring
    after = after / np.linalg.norm(after, axis=1, keepdims=True)
    before = np.roll(after, 1, 0)
    # A drawn line takes the pixels within half a step of it, along its lesser axis.
    out_after = after[:, ::-1] * [-0.5, 0.5] * np.abs(after).max(1, keepdims=True)
    out_before = np.roll(out_after, 1, 0)
    cosine = (before * after).sum(1)
    is_tip = (cosine < -0.5) & (before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0] < 1e-9)
    mitre = (out_before + out_after) / np.maximum(1 + cosine, 1e-3)[:, None]
    first = np.where(is_tip[:, None], out_before + before / 2, mitre)
    shifts = np.stack([first, out_after - after / 2], 1).clip(-_REACH, _REACH)
    return (ring[:, None] + 0.5 + shifts)[np.c_[np.ones_like(is_tip), is_tip]].round(1)


def _simplified(ring: np.ndarray, tolerance: float) -> np.ndarray:
    """A small piece or hole keeps its shape, however large the object is."""
    tolerance = min(tolerance, np.ptp(ring, axis=0).max() / 5)
    return cv2.approxPolyDP(ring, float(tolerance), True)[:, 0]


def _filled(rings: Sequence[np.ndarray], shape: Sequence[int] | None = None) -> Instance:
    """Where rings overlap, they make a hole."""
    points = np.concatenate(rings)
    low, high = points.min(0), points.max(0) + 1
    if shape is not None:
        low, high = np.clip([low, high], 0, [shape[1], shape[0]])
    canvas, (left, top) = np.zeros((high - low)[::-1], np.uint8), low.tolist()
    if canvas.size:
        cv2.fillPoly(canvas, [(ring - low).astype(np.int32) for ring in rings], (1,))
    return Instance.of(canvas, left, top)


def _without_specks(pieces: list[list[np.ndarray]], budget: float) -> list[list[np.ndarray]]:
    """Less the smallest pieces and holes, up to ``budget`` pixels in all."""
    sizes = {
        # An outline runs through a piece's own pixels, but round those of a hole.
        (i, j): cv2.contourArea(ring) + cv2.arcLength(ring, True) / (-3 if j else 2) + 1
        for i, piece in enumerate(pieces)
        for j, ring in enumerate(piece)
    }
    order = sorted(sizes, key=sizes.__getitem__)
    gone = set(order[: np.searchsorted(np.cumsum([sizes[key] for key in order]), budget)])
    return [
        [ring for j, ring in enumerate(piece) if (i, j) not in gone]
        for i, piece in enumerate(pieces)
        if (i, 0) not in gone
    ]
