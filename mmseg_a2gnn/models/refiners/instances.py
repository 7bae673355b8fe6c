"""From a class mask and its boxes to COCO instances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mmengine.registry import TASK_UTILS

from ...data.arrays import as_array, checked_labels, refuse_fractions
from ...ops.image import resize
from ...structures import Instance
from ...structures.boxes import Window, box_window, largest_first
from ...utils.errors import InputError


@TASK_UTILS.register_module()
@dataclass
class CocoInstanceConverter:
    """Gives each box the pixels of its class inside it.

    Args:
        exclusive: Give each pixel to one instance. False is the paper's rule, under which
            overlapping boxes of one class share pixels.
        lean: Multiplies the smaller box's odds where two of one class claim a pixel.
    """

    exclusive: bool = True
    lean: float = 2.0

    def __call__(
        self,
        mask: np.ndarray,
        boxes: np.ndarray,
        labels: Sequence[int],
        box_masks: Sequence[np.ndarray] | None = None,
    ) -> list[dict[str, Any]]:
        """One dict per box, with COCO's RLE ``segmentation`` and its ``area``.

        Args:
            mask: ``(H, W)`` labels.
            boxes: ``(N, 4)`` x0, y0, x1, y1 in ``mask``.
            labels: Each box's value in ``mask``, from 1. mmdet's labels start at 0, so add 1.
            box_masks: For each box, probabilities of any size that span it. They settle which of
                two boxes gets a pixel; without them, the smaller does.
        """
        mask, boxes = as_array(mask, "mask"), as_array(boxes, "boxes").astype(float).reshape(-1, 4)
        if mask.ndim != 2 or checked_labels(labels, 1).shape != (len(boxes),):
            raise InputError("Pass an (H, W) mask, (N, 4) boxes and N labels.")
        refuse_fractions(boxes, mask.shape)
        parts = self.split(np.array(mask), boxes, as_array(labels, "labels").tolist(), box_masks)
        return [Instance.at(window, part).to_coco(mask.shape) for window, part in parts]

    def split(
        self,
        mask: np.ndarray,
        boxes: np.ndarray,
        labels: Sequence[int],
        box_masks: Sequence[np.ndarray] | None = None,
        rescue: bool = True,
    ) -> list[tuple[Window, np.ndarray]]:
        """Each box's window in ``mask``, and a bool mask of that window.

        With ``rescue``, a box that would stay empty takes its likeliest pixels, in ``mask`` too.
        """
        windows = [box_window(box, mask.shape) for box in boxes]

        def guess(index: int) -> np.ndarray:
            shape = mask[windows[index]].shape
            return resize(box_masks[index], shape) if box_masks else np.ones(shape, np.float32)

        order = largest_first(boxes)
        owner = np.full(mask.shape, -1, np.int16 if len(boxes) < 2**15 else np.int32)
        claim = np.zeros(mask.shape, np.float32)
        for index in order:
            window, p = windows[index], guess(index)
            # The odds decide, with a lean towards the smaller box, which comes later.
            odds = p / (1.02 - p)
            takes = (mask[window] == labels[index]) & (odds * self.lean >= claim[window])
            owner[window][takes], claim[window][takes] = index, odds[takes]

        def held(index: int) -> np.ndarray:
            if self.exclusive:
                return owner[windows[index]] == index
            return mask[windows[index]] == labels[index]

        anchors = np.zeros(mask.shape, bool)  # one pixel of each instance, which none may take
        shared = {}
        for index in order[::-1] if rescue else []:
            window, own = windows[index], held(index) & ~anchors[windows[index]]
            if not own.any():
                p = np.where(anchors[window], -1, guess(index))
                if p.max() < 0:  # more boxes than pixels
                    shared[index] = np.ones(p.shape, bool)
                    continue
                own = p >= 0.8 * p.max()
                if (own & (owner[window] >= 0)).sum() > 0.5 * own.sum():
                    own &= _middle(own.shape) | (np.arange(p.size) == p.argmax()).reshape(p.shape)
                owner[window][own], mask[window][own] = index, labels[index]
            anchors[window][np.unravel_index(own.argmax(), own.shape)] = True
        return [(window, shared.get(i, held(i))) for i, window in enumerate(windows)]


def _middle(shape: tuple[int, ...]) -> np.ndarray:
    """What a box may take from the instances that hide it: its middle third, both ways."""
    middle = np.zeros(shape, bool)
    middle[tuple(slice(side // 3, side - side // 3) for side in shape)] = True
    return middle
