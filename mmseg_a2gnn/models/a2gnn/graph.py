"""A scene's graph, and the way between its cells and the scene's pixels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...ops.image import pad_to, resize
from ...ops.neighbours import Neighbours, neighbour_sum
from ...structures import Scene


@dataclass
class Graph:
    """An image as nodes and weighted edges.

    Attributes:
        features: ``(N, D)`` float32.
        neighbours: Each node's ``K`` possible neighbours.
        edges: ``(N, K)`` in [0, 1]; 0 where the two are not neighbours.
        shape: Rows and columns of the cell grid.
        stride: Pixels of the scene to a cell. The grid may reach past its right and bottom.
        cell_nodes: ``(rows * columns,)`` int64, each cell's node; None if cells are nodes.
        class_logits: ``(rows * columns, C)``, from a head that has learned the scene's classes.
        zoom: From a box's index to a finer graph, with the same kind of features, that spans it.
    """

    features: Tensor
    neighbours: Neighbours
    edges: Tensor
    shape: tuple[int, int]
    stride: int = 8
    cell_nodes: Tensor | None = None
    class_logits: Tensor | None = None
    zoom: Callable[[int], Graph] | None = None

    def neighbour_sum(self, weights: Tensor, values: Tensor) -> Tensor:
        """For each node, its neighbours' ``(N, C)`` values, summed by ``(N, K)`` weights."""
        return neighbour_sum(weights, values, self.neighbours)

    def to_cells(self, values: Tensor) -> Tensor:
        """``(N, C)`` per node to ``(rows * columns, C)``."""
        return values if self.cell_nodes is None else values[self.cell_nodes]


def padded_shape(graph: Graph) -> tuple[int, int]:
    return graph.shape[0] * graph.stride, graph.shape[1] * graph.stride


def cells_to_pixels(values: Tensor, graph: Graph, scene: Scene) -> Tensor:
    """``(cells, C)`` to ``(C, H, W)``, bilinear."""
    maps = values.T.reshape(1, -1, *graph.shape).contiguous()
    maps = F.interpolate(maps, padded_shape(graph), mode="bilinear")
    return maps[0, :, : scene.shape[0], : scene.shape[1]]


def sample_box(values: Tensor, graph: Graph, box: np.ndarray, shape: tuple[int, int]) -> Tensor:
    """``(cells, C)`` at a grid of ``shape`` that spans x0, y0, x1, y1 in the scene; bilinear."""
    maps = values.view(*graph.shape, -1)
    for axis, count in enumerate(shape):
        low, high, last = box[1 - axis], box[3 - axis], graph.shape[axis] - 1
        at = (low + (np.arange(count) + 0.5) / count * (high - low)) / graph.stride - 0.5
        at = at.clip(0, last)
        near = np.arange(int(at.min()), int(np.ceil(at.max())) + 1)
        weights = (1 - abs(at[:, None] - near)).clip(0)
        mix = torch.from_numpy(weights.astype(np.float32)).to(values.device)
        maps = maps.narrow(axis, int(near[0]), len(near))
        maps = mix @ maps if axis else (mix @ maps.flatten(1)).view(count, graph.shape[1], -1)
    return maps.flatten(0, 1)


def pixels_to_nodes(maps: np.ndarray, graph: Graph) -> Tensor:
    """``(C, H, W)`` float32 to each node's mean, ``(N, C)``."""
    planes = np.stack([resize(pad_to(m, padded_shape(graph)), graph.shape) for m in maps], 2)
    cells = torch.from_numpy(planes).flatten(0, 1).to(graph.features.device)
    return cells if graph.cell_nodes is None else node_means(cells, graph.cell_nodes)


def node_means(values: Tensor, cell_nodes: Tensor) -> Tensor:
    """``(cells, C)`` to ``(N, C)``."""
    counts = torch.bincount(cell_nodes)[:, None]
    return values.new_zeros(len(counts), values.shape[1]).index_add(0, cell_nodes, values) / counts
