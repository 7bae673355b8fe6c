"""From a class mask and its clicks to one object for each click."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy  # its parts load when first used

from ..ops.click_regions import click_owners
from ..ops.image import resize_labels
from ..structures import Instance, Scene, Seeds
from ..structures.boxes import box_window
from .confidence import expected_iou


def clicked_objects(scene: Scene, guess: Seeds, mask: np.ndarray) -> list[dict[str, Any]]:
    """As ``PseudoLabel.clicked``. Pixels of a clicked class that are no object's leave ``mask``."""
    known = None if guess.owners is None else resize_labels(guess.owners, mask.shape)
    clicks = np.c_[scene.classes[scene.clicks[:, 0]], scene.clicks[:, 1:]]
    owners = click_owners(mask, clicks, known) + 1
    mask[np.isin(mask, clicks[:, 0]) & (owners == 0)] = 0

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
