"""A first guess at a scene's mask. Labels are indices into ``Scene.classes``."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Seeds:
    """A guess for the whole scene, at its working resolution.

    Attributes:
        probs: ``(C, H, W)`` float32.
        labels: ``(H, W)`` uint8, the sure pixels, which teach the GNN.
        affinity_labels: ``(H, W)`` uint8, those that teach the affinity CNN.
        cams: ``(C, H, W)`` activation maps that peak at 1, if ``probs`` came from such.
        owners: ``(H, W)`` int32, the index of the click whose object a pixel is, or else -1.
    """

    probs: np.ndarray
    labels: np.ndarray
    affinity_labels: np.ndarray
    cams: np.ndarray | None = field(default=None, kw_only=True)
    owners: np.ndarray | None = field(default=None, kw_only=True)


@dataclass
class BoxSeeds(Seeds):
    """Seeds with a mask for each box, which settles overlaps. ``probs`` decides the classes.

    Attributes:
        box_masks: For each box, float32 probabilities of any size that span it exactly.
        flip_consistency: ``(N,)``, each mask's IoU with the one for the mirrored image, or
            what else its source has to say for it. It is a factor of the mask's confidence.
    """

    box_masks: list[np.ndarray]
    flip_consistency: np.ndarray | None = None


class InstanceSeeds(BoxSeeds):
    """Seeds whose ``box_masks`` are the answer, at full size. ``probs`` is a coarse copy."""
