"""What a seed source of your own builds on. This import path, and all that it gives, is stable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import structures
from ..models.seeds import base
from ..models.seeds.base import Seeder, paint_boxes
from ..structures import Scene

__all__ = ["Scene", "Seeder", "Seeds", "paint_boxes", "seeds_from_box_masks", "seeds_from_rivals"]


@dataclass
class Seeds:
    """What your ``forward`` returns. ``structures/seeds.py`` gives the shapes of the fields.

    Attributes:
        steadiness: The flip consistency of each of ``box_masks``.
        by_box: ``box_masks`` are the answer, and ``probs`` is a coarse copy of them.
    """

    probs: np.ndarray
    labels: np.ndarray
    affinity_labels: np.ndarray
    box_masks: list[np.ndarray] | None = None
    cams: np.ndarray | None = None
    steadiness: np.ndarray | None = None
    by_box: bool = False

    def typed(self) -> structures.Seeds:
        """As the later stages take them."""
        maps = self.probs, self.labels, self.affinity_labels
        if not self.box_masks:
            return structures.Seeds(*maps, cams=self.cams)
        kind = structures.InstanceSeeds if self.by_box else structures.BoxSeeds
        return kind(*maps, self.box_masks, self.steadiness, cams=self.cams)


def seeds_from_box_masks(scene: Scene, box_masks: list[np.ndarray], threshold: float) -> Seeds:
    """From float32 probabilities that span each box. The smaller of two boxes wins a pixel."""
    seeds = base.seeds_from_box_masks(scene, box_masks, threshold)
    return Seeds(seeds.probs, seeds.labels, seeds.affinity_labels, box_masks)


def seeds_from_rivals(scene: Scene, box_masks: list[np.ndarray], threshold: float) -> Seeds:
    """Likewise, but the surer box wins a pixel, and the masks are used at the image's full size."""
    seeds = base.seeds_from_instances(scene, box_masks, threshold)
    return Seeds(seeds.probs, seeds.labels, seeds.affinity_labels, box_masks, by_box=True)
