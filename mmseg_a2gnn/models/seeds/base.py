"""What the pipeline asks of a seeder, and the steps that all seeders share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from torch import nn

from ...ops.image import resize, sure_labels
from ...ops.mask_overlap import class_probabilities
from ...structures import IGNORE, BoxSeeds, InstanceSeeds, Scene, Seeds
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
    """``BoxSeeds``, in which the smaller of two boxes wins a pixel."""
    return sure_seeds(BoxSeeds, scene, paint_boxes(scene, box_masks), box_masks, threshold)


def seeds_from_instances(scene: Scene, box_masks: list[np.ndarray], threshold: float) -> Seeds:
    """``InstanceSeeds``, for masks that knew of the other boxes: the surer wins a pixel."""
    probs = class_probabilities(scene, box_masks)
    return sure_seeds(InstanceSeeds, scene, probs, box_masks, threshold)


def sure_seeds(
    kind: type[BoxSeeds], scene: Scene, probs: np.ndarray, masks: list[np.ndarray], threshold: float
) -> Seeds:
    """Label the pixels that are at least ``threshold`` probable. Without boxes, plain ``Seeds``."""
    labels = sure_labels(probs, threshold)
    labels[scene.crowd & (labels == 0)] = IGNORE
    return kind(probs, labels, labels, masks) if masks else Seeds(probs, labels, labels)
