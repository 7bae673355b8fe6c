"""The one matcher of masks to boxes. Only those that meet are compared."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy  # its parts load when first used

from ...structures import Instance
from ...structures.boxes import areas, box_window, neighbours_of, overlapping_pairs
from ...structures.instances import extents, union
from .drawn import DrawnMask

LEAST_FIT = 0.25
_MARGIN = np.array([-1, -1, 1, 1])  # a pixel all round helps the thinnest boxes


def box_fit(first: np.ndarray | Sequence[float], second: np.ndarray) -> np.ndarray:
    """``(N,)`` IoU of x0, y0, x1, y1, row by row. One box is compared with all."""
    first, second = (np.reshape(boxes, (-1, 4)) + _MARGIN for boxes in (first, second))
    low, high = np.maximum(first[:, :2], second[:, :2]), np.minimum(first[:, 2:], second[:, 2:])
    overlap = (high - low).clip(0).prod(1)
    return overlap / (areas(first) + areas(second) - overlap)


def match_masks(
    masks: Sequence[DrawnMask],
    boxes: np.ndarray,
    labels: Sequence[int],
    earlier: Sequence[Instance] = (),
    taken: Sequence[int] = (),
) -> dict[int, list[int]]:
    """For each box that has any, the indices of its masks: one, or the parts of one object.

    Args:
        boxes: ``(N, 4)`` x0, y0, x1, y1.
        labels: The boxes'. A mask goes only to a box of its class.
        earlier: The boxes' present masks, if they have any. A mask that is like one fits its box.
        taken: Boxes that have their mask already, and can only gain further parts.
    """
    places, reach = extents(mask.region for mask in masks), boxes.copy()
    for index, region in enumerate(earlier):
        if region.area:
            both = np.array([region.corners, boxes[index]])
            reach[index] = np.r_[both[:, :2].min(0), both[:, 2:].max(0)]
    pairs = overlapping_pairs(places, reach + 2 * _MARGIN)
    pairs = pairs[[masks[i].label == labels[j] for i, j in pairs.tolist()]].reshape(-1, 2)
    fits = box_fit(places[pairs[:, 0]], boxes[pairs[:, 1]])
    if earlier:
        fits = np.maximum(fits, [masks[i].region.iou(earlier[j]) for i, j in pairs.tolist()])
    good = (fits >= LEAST_FIT) & ~np.isin(pairs[:, 1], taken)
    owned: dict[int, list[int]] = {j: [] for j in taken}
    owned |= {j: [i] for i, j in _assign(pairs[good], fits[good])}

    placed = {i for parts in owned.values() for i in parts}
    left = [i for i, mask in enumerate(masks) if i not in placed and mask.region.area]
    for i, near in zip(left, neighbours_of(places[left], reach + 2 * _MARGIN), strict=True):
        mask, holders = masks[i], []
        for j in (j for j in near.tolist() if labels[j] == mask.label):
            window = box_window(boxes[j] + 2 * _MARGIN, (1 << 30, 1 << 30))
            if (inside := np.count_nonzero(mask.region.within(window)) / mask.region.area) > 0.5:
                shared = mask.region.overlap(earlier[j]) if earlier else 0
                holders.append(
                    (j in owned and bool(earlier), -shared, areas(boxes[[j]])[0], j, inside)
                )
        for *_, j, inside in sorted(holders):
            parts = [masks[k].region for k in owned.get(j, [])]
            if j not in owned or (
                (inside > 0.9 or earlier) and _is_further_part(mask, parts, boxes[j])
            ):
                owned.setdefault(j, []).append(i)
                break
    return {j: parts for j, parts in sorted(owned.items()) if parts}


def _is_further_part(mask: DrawnMask, parts: list[Instance], box: np.ndarray) -> bool:
    """An editor's loose shape is. What claims to be an object must be needed to fill the box."""
    if not mask.is_whole and mask.group is None:
        return True
    before, after = box_fit(extents([union(parts), union([*parts, mask.region])]), box)
    return bool(parts) and after > before + 0.05


def _assign(pairs: np.ndarray, fits: np.ndarray) -> list[tuple[int, int]]:
    """The best choice among ``(K, 2)`` pairs that uses no mask and no box twice."""
    if not len(pairs):
        return []
    rows, columns = pairs[:, 0], pairs[:, 1] + pairs[:, 0].max() + 1
    graph = scipy.sparse.coo_matrix((fits, (rows, columns)), (columns.max() + 1,) * 2)
    group = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][rows]
    order, chosen = np.argsort(group, kind="stable"), []
    for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        if len(members) == 1:
            chosen += pairs[members].tolist()
            continue
        (masks, i), (boxes, j) = (np.unique(side, return_inverse=True) for side in pairs[members].T)
        # Squared, so that one close fit counts for more than two poor ones. Each mask also has a
        # column of its own, which stands for no box.
        spare = np.arange(len(masks))
        costs = np.r_[2 - fits[members] ** 2, np.full(len(masks), 2)] * 1e6
        costs = scipy.sparse.csr_matrix(
            (costs.round(), (np.r_[i, spare], np.r_[j, spare + len(boxes)]))
        )
        i, j = scipy.sparse.csgraph.min_weight_full_bipartite_matching(costs)
        chosen += np.c_[masks[i[j < len(boxes)]], boxes[j[j < len(boxes)]]].tolist()
    return [(i, j) for i, j in chosen]
