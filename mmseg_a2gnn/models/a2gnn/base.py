"""What the pipeline asks of a propagation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...ops.mask_overlap import clip_to_boxes
from ...structures import Scene, Seeds
from .graph import Graph


def with_probs(scene: Scene, seeds: Seeds, probs: np.ndarray) -> Seeds:
    """``seeds`` with new ``(C, H, W)`` probabilities, of which its box masks know nothing."""
    return replace(seeds, probs=clip_to_boxes(probs, scene.boxes, scene.box_labels), by_box=False)


def propagate(part: object, scene: Scene, seeds: Seeds, connect: Callable[[], Graph]) -> Seeds:
    """Run a part that maps a scene, its seeds and its graph to probabilities.

    One that has ``refine`` gives better seeds instead, and makes the graph only if it needs it.
    """
    if hasattr(part, "refine") and seeds.box_masks:
        return part.refine(scene, seeds, connect)
    assert callable(part)
    return with_probs(scene, seeds, part(scene, seeds, connect()))
