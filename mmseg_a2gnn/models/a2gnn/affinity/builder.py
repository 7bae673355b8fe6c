"""From a scene to its graph."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from mmengine.registry import MODELS, TASK_UTILS
from torch import Tensor, nn

from ....ops.image import pad_to_multiple, resize, resize_labels, to_lab
from ....ops.neighbours import Neighbours, grid_neighbours, neighbour_distance, pair_neighbours
from ....ops.superpixels import superpixels
from ....ops.tensors import normalise
from ....structures import IGNORE, Scene
from ....utils.console import warn
from ....utils.devices import device_of
from ...training.trainer import Schedule
from ..graph import Graph, node_means
from .nodes import as_rows, stacked_rows

MIN_EDGE = 1e-3
COLOUR_UNIT = 30  # in Lab
_PADDING = 32  # a backbone's coarsest stride: its maps line up only on multiples of it


def edge_weights(distances: Tensor, table: Neighbours) -> Tensor:
    """The paper's ``E`` from ``(N, K)`` distances."""
    edges = torch.exp(-distances.clamp(max=20))
    return edges * ((edges > MIN_EDGE) & table.valid)


@MODELS.register_module()
class AffinityGraph(nn.Module):
    """Runs the affinity CNN on a scene, and joins each node to those in its window.

    Args:
        model: An ``AffinityCNN``.
        nodes: What makes the node features.
        radius: Of the window, in nodes. ``disc`` makes it round.
        edges: ``embedding``, or ``features`` for the plain distance of the backbone's maps.
        colour_weight: Adds this much colour difference to every distance.
        superpixels: About this many superpixels are the nodes, joined where they touch.
        class_head: Also learn to tell the data set's classes from the embedding.
        train: A ``Schedule``; None, or a ``model`` with a checkpoint, is not trained.
        train_radius: Of the window of training pairs, if that differs.
        regulariser: Weight of ``L_Ar``.
        crop_size: Train on random crops with flips and colour jitter. None trains on whole
            images, whose features are cached; that needs a frozen backbone.
    """

    learned_classes: Tensor

    def __init__(
        self,
        model: dict[str, Any],
        nodes: dict[str, Any],
        radius: int = 4,
        disc: bool = False,
        edges: str = "embedding",
        colour_weight: float = 0.0,
        superpixels: int | None = None,
        class_head: bool = False,
        train: dict[str, Any] | None = None,
        train_radius: int | None = None,
        regulariser: float = 3.0,
        crop_size: int | None = None,
    ) -> None:
        super().__init__()
        if edges not in ("embedding", "features"):
            raise ValueError(f"edges must be embedding or features, not {edges!r}")
        self.model, self.nodes = MODELS.build(model), TASK_UTILS.build(nodes)
        self.radius, self.disc, self.edges = radius, disc, edges
        self.colour_weight, self.superpixels = colour_weight, superpixels
        self.schedule = Schedule(**train) if train and not self.model.pretrained else None
        self.train_radius, self.regulariser = train_radius or radius, regulariser
        self.crop_size = crop_size
        if self.schedule and not (crop_size or self.model.frozen):
            raise ValueError("a backbone that is not frozen needs graph.crop_size")
        if class_head and self.model.pretrained:
            warn("with graph.model.checkpoint nothing is trained, so the class head has no say.")
        self.classify = nn.Linear(sum(self.model.head_channels), IGNORE) if class_head else None
        self.register_buffer("learned_classes", torch.zeros(IGNORE, dtype=torch.bool))

    def pad(self, image: np.ndarray) -> np.ndarray:
        return pad_to_multiple(image, getattr(self.model.backbone, "size_divisor", _PADDING))

    def class_logits(self, embedding: Tensor, classes: np.ndarray) -> Tensor:
        """``(N, D)`` to ``(N, C)``, for the given classes alone."""
        assert self.classify
        rows = torch.as_tensor(classes, device=embedding.device)
        return torch.addmm(self.classify.bias[rows], embedding, self.classify.weight[rows].T)

    @torch.no_grad()
    def levels(self, scene: Scene) -> list[Tensor]:
        """The backbone's ``(1, C, h, w)`` maps of the padded image, channels last."""
        levels = self.model.levels(normalise([self.pad(scene.image)], device_of(self)))
        return [level.contiguous(memory_format=torch.channels_last) for level in levels]

    @torch.no_grad()
    def forward(self, scene: Scene, levels: list[Tensor] | None = None) -> Graph:
        device, image = device_of(self), self.pad(scene.image)
        padded, shape = self.model.grid_shape(image.shape), self.model.grid_shape(scene.shape)

        def unpad(rows: Tensor) -> Tensor:
            return rows.view(*padded, -1)[: shape[0], : shape[1]].flatten(0, 1).contiguous()

        levels = levels or self.levels(scene)
        embedding = as_rows(self.model.embed(levels, padded))
        colour = torch.from_numpy(to_lab(resize(image, padded))).flatten(0, 1).to(device)
        colour = (colour - colour.mean(0)) / COLOUR_UNIT
        features = unpad(self.nodes(levels, embedding, colour, padded))
        embedding, colour, logits = unpad(embedding), unpad(colour), None
        if self.classify and self.learned_classes[scene.classes.tolist()].all():
            logits = self.class_logits(embedding, scene.classes)
        if self.edges == "features":
            embedding = unpad(stacked_rows(levels, padded))
            embedding = embedding / embedding.std().clamp(min=1e-6)

        table = grid_neighbours(shape, self.radius, self.disc, device)
        cells = Graph(features, table, table.valid, shape, self.model.stride, None, logits)
        return self.connect(scene, cells, embedding, colour)

    def connect(self, scene: Scene, cells: Graph, embedding: Tensor, colour: Tensor) -> Graph:
        """Give its edges to a graph of ``N`` cells, from their ``(N, D)`` and ``(N, 3)`` values."""
        if self.superpixels:
            nodes, table = _superpixel_nodes(scene, cells.shape, self.superpixels, colour.device)
            features, embedding, colour = (
                node_means(rows, nodes) for rows in (cells.features, embedding, colour)
            )
            cells = replace(cells, features=features, neighbours=table, cell_nodes=nodes)
        return replace(cells, edges=self.weigh(embedding, colour, cells.neighbours))

    def weigh(self, embedding: Tensor, colour: Tensor, table: Neighbours) -> Tensor:
        """``(N, K)`` edges."""
        distances = neighbour_distance(embedding, table)
        if self.colour_weight:
            distances += self.colour_weight * neighbour_distance(colour, table)
        return edge_weights(distances, table)


def _superpixel_nodes(
    scene: Scene, shape: tuple[int, int], count: int, device: torch.device
) -> tuple[Tensor, Neighbours]:
    cells = resize_labels(superpixels(scene.image, count), shape)
    nodes = torch.from_numpy(cells.copy()).to(device).unique(return_inverse=True)[1]
    pairs = [(nodes[1:], nodes[:-1]), (nodes[:, 1:], nodes[:, :-1])]
    touching = torch.cat([torch.stack([a.flatten(), b.flatten()], 1) for a, b in pairs])
    return nodes.flatten(), pair_neighbours(touching, int(nodes.max()) + 1)
