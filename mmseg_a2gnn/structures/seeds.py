"""A first guess at a scene's mask."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass
class Seeds:
    """A first guess at a scene's mask.

    Attributes:
        probs: ``(C, H, W)`` float32.
        labels: ``(H, W)`` uint8, the sure pixels, which teach the GNN.
        affinity_labels: ``(H, W)`` uint8, those that teach the affinity CNN.
        box_masks: For each box, float32 probabilities of any size that span it exactly.
        cams: ``(C, H, W)`` activation maps that peak at 1, if ``probs`` came from such.
        steadiness: ``(N,)``, each box mask's IoU with the one for the mirrored image.
        by_box: ``box_masks`` say all that ``probs`` does, and more finely.
    """

    probs: np.ndarray
    labels: np.ndarray
    affinity_labels: np.ndarray
    box_masks: list[np.ndarray] | None = None
    cams: np.ndarray | None = None
    steadiness: np.ndarray | None = None
    by_box: bool = False
