"""What the pipeline asks of a seeder, and the steps that all seeders share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from torch import nn

from ...ops.image import resize, sure_labels
from ...ops.mask_overlap import class_probabilities
from ...structures import IGNORE, Scene, Seeds
from ...structures.boxes import box_window, largest_first
from ..training.trainer import Trainer


class Seeder(nn.Module):
    """Maps a ``Scene`` to ``Seeds``, after learning from the data set if it needs to."""

    #: False if it gives nothing useful until ``fit`` has run.
    ready = True

    def check(self, classes: Sequence[str]) -> None:
        """Refuse, before any work, a data set whose classes it cannot serve."""

    def fit(self, trainer: Trainer) -> None:
        """Learn from the weak labels."""

    def forward(self, scene: Scene) -> Seeds:
        raise NotImplementedError


def paint_boxes(scene: Scene, box_masks: Sequence[np.ndarray]) -> np.ndarray:
    """``(C, H, W)`` probabilities from one soft mask per box, smaller boxes on top."""
    probs = np.zeros((len(scene.classes), *scene.shape), np.float32)
    probs[0] = 1
    for index in largest_first(scene.boxes):
        rows, columns = box_window(scene.boxes[index], scene.shape)
        window = probs[:, rows, columns]
        mask = resize(box_masks[index], window.shape[1:])
        window *= 1 - mask
        window[scene.box_labels[index]] += mask
    return probs


def seeds_from_box_masks(scene: Scene, box_masks: list[np.ndarray], threshold: float) -> Seeds:
    return _sure_seeds(scene, paint_boxes(scene, box_masks), box_masks, threshold)


def seeds_from_rivals(scene: Scene, box_masks: list[np.ndarray], threshold: float) -> Seeds:
    """For masks that knew of the other boxes: the surer wins a pixel, not the smaller."""
    shape = len(scene.classes), *scene.shape
    probs = class_probabilities(scene.boxes, scene.box_labels, box_masks, shape)
    return replace(_sure_seeds(scene, probs, box_masks, threshold), by_box=True)


def _sure_seeds(
    scene: Scene, probs: np.ndarray, box_masks: list[np.ndarray], threshold: float
) -> Seeds:
    labels = sure_labels(probs, threshold)
    labels[scene.crowd & (labels == 0)] = IGNORE
    return Seeds(probs, labels, labels, box_masks)
