"""Seeds that need no network: GrabCut in each box."""

from __future__ import annotations

import cv2
import numpy as np
from mmengine.registry import MODELS

from ...ops.image import capped_shape, resize, resize_labels
from ...structures import Scene, Seeds
from ...structures.boxes import box_window
from .base import Seeder, seeds_from_box_masks


def grabcut(image: np.ndarray, box: np.ndarray, rounds: int, max_side: int) -> np.ndarray:
    """A float32 mask of the box's pixels, cut from a crop of at most ``max_side`` round it."""
    inside = np.zeros(image.shape[:2], bool)
    rows, columns = box_window(box, inside.shape)
    inside[rows, columns] = True
    margins = [(span, (span.stop - span.start) // 4 + 2) for span in (rows, columns)]
    crop = tuple(slice(max(0, span.start - m), span.stop + m) for span, m in margins)
    inside = inside[crop]
    shape = capped_shape(inside.shape, max_side)
    state = resize_labels(inside, shape).astype(np.uint8, order="C") * np.uint8(cv2.GC_PR_FGD)
    if np.count_nonzero(state == cv2.GC_BGD) < 20:  # the box fills the image
        state[[0, -1]] = state[:, [0, -1]] = cv2.GC_BGD
    size = rows.stop - rows.start, columns.stop - columns.start
    if np.count_nonzero(state) < 20:  # too few pixels for a colour model
        return np.ones(size, np.float32)
    cv2.setRNGSeed(0)
    models = np.zeros((2, 1, 65))
    small = resize(image[crop], shape)
    cv2.grabCut(small, state, (0, 0, 0, 0), models[0], models[1], rounds, cv2.GC_INIT_WITH_MASK)
    return resize((state & 1).astype(np.float32), inside.shape)[inside].reshape(size)


def is_plausible(mask: np.ndarray) -> bool:
    """Whether a mask of a box's pixels spans the box, without simply filling it."""
    mask = mask > 0.5
    return bool(min(mask.any(0).mean(), mask.any(1).mean()) > 0.8 and mask.mean() < 0.97)


@MODELS.register_module()
class GrabCutSeeds(Seeder):
    """GrabCut's masks. One that keeps under ``min_fill`` of its box becomes the whole box."""

    def __init__(self, rounds: int = 5, max_side: int = 200, min_fill: float = 0.15) -> None:
        super().__init__()
        self.rounds, self.max_side, self.min_fill = rounds, max_side, min_fill

    def forward(self, scene: Scene) -> Seeds:
        masks = [grabcut(scene.image, box, self.rounds, self.max_side) for box in scene.boxes]
        masks = [m if m.mean() >= self.min_fill else np.ones_like(m) for m in masks]
        return seeds_from_box_masks(scene, masks, 0.5)
