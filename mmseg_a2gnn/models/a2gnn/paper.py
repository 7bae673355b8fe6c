"""A²GNN as the paper has it: a graph network that is fitted to the seeds of one image."""

from __future__ import annotations

import numpy as np
from mmengine.registry import TASK_UTILS

from ...structures import Scene, Seeds
from .fitting import FitSettings, fit_network, predict_pixels
from .graph import Graph


@TASK_UTILS.register_module()
class A2GNN(FitSettings):
    """Maps a graph and its seeds to ``(C, H, W)`` probabilities. The defaults are the paper's."""

    def __call__(self, scene: Scene, seeds: Seeds, graph: Graph) -> np.ndarray:
        return predict_pixels(fit_network(self, scene, seeds.labels, graph), scene, graph)
