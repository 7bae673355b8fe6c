"""A graph that can be drawn again, with finer nodes, over any box."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import cv2
import numpy as np
import torch
from mmengine.registry import MODELS
from torch import Tensor

from ....ops.image import resize, to_lab
from ....ops.neighbours import grid_neighbours
from ....structures import Scene
from ....structures.boxes import box_window
from ..graph import Graph, sample_box
from .builder import COLOUR_UNIT, AffinityGraph

_PITCH, _HEIGHT = 3.0, 0.3  # of the waves: about ten Lab units tell two colours apart


@MODELS.register_module()
class ZoomGraph(AffinityGraph):
    """An ``AffinityGraph`` whose nodes also carry their own colour, and that has ``Graph.zoom``.

    Args:
        colour_waves: Each node gets this many cosines of its colour. With them a few steps of a
            small network can single out any set of colours.
        zoom_nodes: A box has a node for every two pixels of its longer side, but at most this many.
    """

    waves: Tensor

    def __init__(
        self, *args: Any, colour_waves: int = 24, zoom_nodes: int = 64, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.zoom_nodes = zoom_nodes
        directions, phases = torch.randn(3, colour_waves), torch.rand(1, colour_waves)
        self.register_buffer("waves", torch.cat([directions * _PITCH, phases * 2 * torch.pi]))

    def connect(self, scene: Scene, cells: Graph, embedding: Tensor, colour: Tensor) -> Graph:
        # The mean of a whole cell is a colour that a finer node may never have.
        points = cv2.resize(cv2.blur(scene.image, (3, 3)), cells.shape[::-1])
        mean, width = to_lab(points).mean((0, 1)), cells.features.shape[1]
        maps = torch.cat([cells.features, embedding], 1)

        def coloured(features: Tensor, image: np.ndarray) -> tuple[Tensor, Tensor]:
            lab = (
                torch.from_numpy((to_lab(image) - mean) / COLOUR_UNIT).flatten(0, 1).to(maps.device)
            )
            waves = torch.addmm(self.waves[3], lab, self.waves[:3]).cos() * _HEIGHT
            return torch.cat([features, lab, waves], 1), lab

        def zoom(index: int) -> Graph:
            pixels = scene.original[box_window(scene.original_boxes[index], scene.original.shape)]
            shape = (int(np.clip(max(pixels.shape[:2]) // 2, 8, self.zoom_nodes)),) * 2
            rows = sample_box(maps, cells, scene.boxes[index], shape)
            features, lab = coloured(rows[:, :width], resize(pixels, shape))
            table = grid_neighbours(shape, self.radius, self.disc, maps.device)
            return Graph(
                features, table, self.weigh(rows[:, width:].contiguous(), lab, table), shape
            )

        cells = replace(cells, features=coloured(cells.features, points)[0])
        return replace(super().connect(scene, cells, embedding, colour), zoom=zoom)
