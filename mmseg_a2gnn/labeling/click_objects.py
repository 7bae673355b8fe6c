"""From a class mask and its clicks to one object for each click."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
import scipy  # its parts load when first used

from ..ops.image import resize_labels
from ..structures import Instance, Scene, Seeds
from ..structures.boxes import box_window
from .confidence import expected_iou

_REACH = 0.5  # of an object's side: a loose piece this near it is a part that something cut off


def clicked_objects(scene: Scene, guess: Seeds, mask: np.ndarray) -> list[dict[str, Any]]:
    """As ``PseudoLabel.clicked``. Pixels of a clicked class that are no object's leave ``mask``."""
    owners = np.zeros(mask.shape, np.int32)  # from 1
    known = None if guess.owners is None else resize_labels(guess.owners, mask.shape) + 1
    for label in np.unique(scene.clicks[:, 0]):
        numbers = np.flatnonzero(scene.clicks[:, 0] == label) + 1
        region, spots = mask == scene.classes[label], tuple(scene.clicks[numbers - 1, 1:].T)
        markers = np.zeros_like(owners) if known is None else known * np.isin(known, numbers)
        markers[spots] = numbers
        owned = _share_out(region, markers * region, by_shape=known is None)
        mask[region & (owned == 0)] = 0
        owners += owned

    objects, windows = [], scipy.ndimage.find_objects(owners, len(scene.clicks))
    for number, (label, row, column) in enumerate(scene.clicks.tolist(), 1):
        window = windows[number - 1]
        # Of two clicks on one pixel, the first has only that pixel.
        spot = Instance(np.ones((1, 1), bool), column, row)
        own = Instance.at(window, owners[window] == number) if window else spot
        probs = guess.probs[label][box_window(np.tile(scene.scale, 2) * own.corners, scene.shape)]
        place = dict(label=int(scene.classes[label]), bbox=list(own.bbox), click=[column, row])
        # An object's class is as probable in its neighbours, which say nothing against it.
        others = ~np.isin(owners[own.window], (0, number))
        score = expected_iou(own.pixels, probs * ~resize_labels(others, probs.shape))
        score = round(float(np.clip(score * min(1, own.area / 16), 1e-4, 1 - 1e-4)), 4)
        objects.append(own.to_coco(mask.shape) | place | dict(id=None, score=score))
    return objects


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
