"""A²GNN's losses as registered modules, and what a loss may look at. The maths is in ``losses``."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from mmengine.registry import MODELS
from torch import Tensor, nn

from ...ops.image import pad_to, resize
from ...ops.neighbours import Neighbours, colour_kernel, grid_neighbours
from ...ops.tensors import normalise
from ...structures import IGNORE, Scene
from . import losses
from .graph import Graph, padded_shape


@dataclass
class FitState:
    """One step of fitting A²GNN to one image. Rows are the cells of ``graph.shape``, row by row.

    Attributes:
        settings: The recipe's ``propagation``, whose keys are its attributes.
        targets: ``(cells, C)`` float32, the share of each cell that is a seed of each of
            ``scene.classes``, less what the check has dropped.
        boxes: x0, y0, x1, y1 of each box in cells, ends exclusive. ``scene.box_labels`` has their
            classes.
        logits: ``(cells, C)``.
        hidden: ``(cells, hidden)``, the last layer's states.
        step: From 0.
        second_stage: The regulariser and the check are on.
    """

    settings: Any
    scene: Scene
    graph: Graph
    targets: Tensor
    boxes: list[list[int]]
    logits: Tensor = field(init=False)
    hidden: Tensor = field(init=False)
    step: int = 0
    second_stage: bool = False
    _picks: tuple[Tensor, list[Tensor]] | None = field(default=None, init=False, repr=False)

    @property
    def picks(self) -> list[Tensor]:
        """For each box, the int64 cell of each row and column where its class scores highest."""
        if self._picks is None or self._picks[0] is not self.logits:
            labels = self.scene.box_labels.tolist()
            found = losses.pick_points(self.logits, self.graph.shape, self.boxes, labels)
            self._picks = self.logits, found
        return self._picks[1]


def label_shares(labels: np.ndarray, scene: Scene, graph: Graph) -> Tensor:
    """``(H, W)`` uint8 labels to ``(cells, C)``, as ``FitState.targets``."""
    pixels = torch.from_numpy(pad_to(labels, padded_shape(graph), IGNORE))
    return losses.seed_shares(pixels.to(graph.features.device), len(scene.classes), graph.stride)


class GraphLoss(nn.Module):
    """The base of a loss. One is built for each image, and its parameters are fitted too.

    Args:
        loss_weight: Multiplies what ``forward`` returns.
    """

    def __init__(self, loss_weight: float = 1.0) -> None:
        super().__init__()
        self.loss_weight = loss_weight

    def forward(self, state: FitState) -> Tensor | None:
        """A scalar, or None where the loss does not apply."""
        raise NotImplementedError


@MODELS.register_module()
class SeedLoss(GraphLoss):
    """The cross entropy of the seeds, as ``balance`` and ``robustness`` shape it."""

    def forward(self, state: FitState) -> Tensor:
        return state.settings.seed_loss(state.logits, state.targets, state.second_stage)


@MODELS.register_module()
class MarkLoss(GraphLoss):
    """The cross entropy of the user's own strokes or clicks. Each marked class weighs the same."""

    _weights: Tensor | None = None

    def forward(self, state: FitState) -> Tensor:
        if self._weights is None:
            marks = label_shares(state.scene.marks, state.scene, state.graph)
            self._weights = marks / marks.sum(0).clamp(min=1e-6)
        return 0.5 * losses.weighted_errors(state.logits, self._weights, 0)


@MODELS.register_module()
class MultiPointLoss(GraphLoss):
    """Each row and column of a box holds its object. ``multi_point`` weighs it."""

    def forward(self, state: FitState) -> Tensor | None:
        if not (state.boxes and (weight := state.settings.multi_point)):
            return None
        labels = state.scene.box_labels.tolist()
        return weight * losses.multi_point_loss(state.logits, state.hidden, state.picks, labels)


@MODELS.register_module()
class PottsLoss(GraphLoss):
    """In the second stage, cells near in place and colour agree. ``regulariser`` weighs it."""

    _window: tuple[Tensor, Neighbours] | None = None

    def forward(self, state: FitState) -> Tensor | None:
        settings, graph = state.settings, state.graph
        if not (state.second_stage and settings.regulariser):
            return None
        if self._window is None:
            device, radius = state.logits.device, settings.regulariser_radius
            small = resize(pad_to(state.scene.image, padded_shape(graph)), graph.shape)
            rgb = normalise([small], device)[0].contiguous()
            kernel = colour_kernel(rgb, radius, sigma_rgb=settings.sigma_rgb)
            self._window = kernel, grid_neighbours(graph.shape, radius, False, device)
        return settings.regulariser * losses.potts_loss(state.logits.softmax(1), *self._window)
