"""Sharing out each class's pixels among the clicks on it."""

from __future__ import annotations

import cv2
import numpy as np
import scipy  # its parts load when first used

from ..structures import Instance

_REACH = 0.5  # of an object's side: a loose piece this near it is a part that something cut off
_WIDTHS = 3  # a strip counts as a square with a side of so many of its widths


def click_owners(
    mask: np.ndarray, clicks: np.ndarray, known: np.ndarray | None = None
) -> np.ndarray:
    """``(H, W)`` int32: the index of the click whose object each pixel is, or else -1.

    Args:
        mask: ``(H, W)`` labels.
        clicks: ``(N, 3)`` int label, row and column in ``mask``.
        known: As the result, for the pixels whose owners are settled.
    """
    owners = np.zeros(mask.shape, np.int32)  # from 1
    settled = np.zeros_like(owners) if known is None else known + 1
    for label in np.unique(clicks[:, 0]):
        numbers = np.flatnonzero(clicks[:, 0] == label) + 1
        markers = settled * np.isin(settled, numbers)
        markers[tuple(clicks[numbers - 1, 1:].T)] = numbers
        region = mask == label
        owners += _share_out(region, markers * region, by_shape=known is None)
    return owners - 1


def object_sides(owners: np.ndarray, count: int) -> np.ndarray:
    """``(count,)`` float32: the root of each owner's area, or a few widths if it is a strip."""
    padded = np.pad(owners + 1, 1)
    areas, rims = np.bincount(padded.ravel(), minlength=count + 1), np.zeros(count + 1)
    for one, other in (padded[1:], padded[:-1]), (padded[:, 1:], padded[:, :-1]):
        apart = one != other
        rims += np.bincount(np.r_[one[apart], other[apart]], minlength=count + 1)
    return np.minimum(np.sqrt(areas), 2 * _WIDTHS * areas / rims.clip(1))[1:].astype(np.float32)


def _share_out(region: np.ndarray, markers: np.ndarray, by_shape: bool) -> np.ndarray:
    """Grow ``(H, W)`` int32 ``markers`` through bool ``region``, and on to its loose pieces."""
    from skimage.segmentation import watershed  # slow to import, and boxes do without

    window = Instance.of(region).window
    owned, inside = np.zeros_like(markers), region[window]
    if not markers.any():
        return owned
    # Touching objects part where the region is narrow, and otherwise halfway between their clicks.
    depth = cv2.distanceTransform(np.pad(inside, 1).astype(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
    grown = watershed(-depth, markers[window], 2, mask=inside, compactness=float(by_shape))
    if (loose := inside & (grown == 0)).any():
        gaps, nearest = scipy.ndimage.distance_transform_edt(grown == 0, return_indices=True)
        pieces, sides = scipy.ndimage.label(loose)[0][loose], np.sqrt(np.bincount(grown.ravel()))
        taker = grown[tuple(nearest)][loose]
        is_near = np.bincount(pieces, gaps[loose] <= _REACH * sides[taker]) > 0
        grown[loose] = taker * is_near[pieces]
    owned[window] = grown
    return owned
