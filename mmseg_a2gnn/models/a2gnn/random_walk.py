"""What can stand in A²GNN's place, or be mixed with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mmengine.registry import TASK_UTILS

from ...ops.image import renormalise
from ...ops.random_walk import random_walk
from ...structures import Scene, Seeds
from .graph import Graph, cells_to_pixels, pixels_to_nodes


@TASK_UTILS.register_module()
@dataclass
class RandomWalk:
    """Walks the seeds' scores along the edges, raised to ``power``.

    The background starts as ``(1 - best object) ** alpha``.
    """

    power: float = 8
    steps: int = 64
    alpha: float = 6

    def __call__(self, scene: Scene, seeds: Seeds, graph: Graph) -> np.ndarray:
        scores = pixels_to_nodes(seeds.probs if seeds.cams is None else seeds.cams, graph)
        scores[:, 0] = (1 - scores[:, 1:].amax(1)).clamp(min=0) ** self.alpha
        scores = random_walk(scores, graph.edges, graph.neighbours, self.power, self.steps)
        return renormalise(cells_to_pixels(graph.to_cells(scores), graph, scene).cpu().numpy())


@TASK_UTILS.register_module()
class Mixture:
    """The weighted mean of several propagations' probabilities."""

    def __init__(self, parts: Sequence[dict[str, Any]], weights: Sequence[float]) -> None:
        self.parts = [(TASK_UTILS.build(p), w) for p, w in zip(parts, weights, strict=True)]

    def __call__(self, scene: Scene, seeds: Seeds, graph: Graph) -> np.ndarray:
        scores = [weight * part(scene, seeds, graph) for part, weight in self.parts]
        return renormalise(np.sum(scores, 0))
