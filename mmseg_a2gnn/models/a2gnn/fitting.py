"""Fitting A²GNN's network to one image. Every kind of A²GNN that a recipe can name uses this."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...ops.image import pad_to, resize
from ...ops.neighbours import colour_kernel, grid_neighbours
from ...ops.tensors import normalise
from ...structures import IGNORE, Scene
from ...structures.boxes import touched_cells
from . import losses
from .graph import Graph, cells_to_pixels, padded_shape
from .network import GraphNetwork


@dataclass
class FitSettings:
    """The recipe's keys for the network and its losses. The defaults are the paper's.

    Args:
        steps: Lengths of the two stages. The regulariser and the check join in the second.
        multi_point: Weight of the multi-point loss, which needs boxes.
        regulariser: Weight of the Potts loss on colour, over a window of ``regulariser_radius``.
        consistency: The check's cosine threshold, or None for no check. 0 never fires.
        balance: 1 weighs object and background seeds the same, as the released code does, which
            fattens small objects. 0 takes one mean over all seeds, as the paper prints.
        sigma_rgb: Of the regulariser's kernel, in ImageNet-normalised colour.
    """

    hidden: int = 256
    depth: int = 3
    dropout: float = 0.5
    layer: dict[str, Any] = field(default_factory=lambda: dict(type="AffinityAttention"))
    steps: tuple[int, int] = (50, 50)
    lr: float = 0.03
    weight_decay: float = 5e-4
    multi_point: float = 1.0
    regulariser: float = 0.01
    regulariser_radius: int = 5
    consistency: float | None = 0.0
    balance: float = field(default=1.0, kw_only=True)
    sigma_rgb: float = field(default=0.1, kw_only=True)

    def seed_loss(self, logits: Tensor, targets: Tensor, second_stage: bool) -> Tensor:
        """For ``(cells, C)`` logits, and the share of each cell that is a seed of each class."""
        return losses.seed_cross_entropy(logits, targets, self.balance)


def new_network(settings: FitSettings, graph: Graph, num_classes: int) -> GraphNetwork:
    sizes = graph.features.shape[1], num_classes, settings.hidden, settings.depth
    return GraphNetwork(*sizes, settings.dropout, settings.layer).to(graph.features.device)


def fit_network(
    settings: FitSettings, scene: Scene, labels: np.ndarray, graph: Graph
) -> GraphNetwork:
    """A new network, fitted to the scene's ``(H, W)`` uint8 seed labels."""
    network = new_network(settings, graph, len(scene.classes))
    for _ in fit_steps(settings, network, scene, labels, graph):
        pass
    return network.eval()


@torch.no_grad()
def predict_pixels(network: GraphNetwork, scene: Scene, graph: Graph) -> np.ndarray:
    """``(C, H, W)`` probabilities."""
    return cells_to_pixels(network(graph)[0], graph, scene).softmax(0).cpu().numpy()


def fit_steps(
    settings: FitSettings, network: GraphNetwork, scene: Scene, labels: np.ndarray, graph: Graph
) -> Iterator[Tensor]:
    """Take one optimiser step per item, and yield its loss."""
    device, padded = graph.features.device, padded_shape(graph)
    pixels = torch.from_numpy(pad_to(labels, padded, IGNORE)).to(device)
    targets = losses.seed_shares(pixels, len(scene.classes), graph.stride)
    used = slice(None if settings.multi_point or settings.consistency else 0)
    boxes = touched_cells(scene.boxes[used], graph.stride, graph.shape).tolist()
    box_labels = scene.box_labels[used].tolist()
    if settings.regulariser:
        rgb = normalise([resize(pad_to(scene.image, padded), graph.shape)], device)[0]
        kernel = colour_kernel(
            rgb.contiguous(), settings.regulariser_radius, sigma_rgb=settings.sigma_rgb
        )
        window = grid_neighbours(graph.shape, settings.regulariser_radius, False, device)

    optimiser = torch.optim.Adam(
        network.parameters(), settings.lr, weight_decay=settings.weight_decay
    )
    for step in range(sum(settings.steps)):
        second_stage = step >= settings.steps[0]
        with torch.enable_grad():
            logits, hidden = network(graph)
            picks = losses.pick_points(logits, graph.shape, boxes, box_labels)
            if second_stage and boxes and settings.consistency:
                targets = losses.check_consistency(
                    targets, hidden, graph.shape, boxes, box_labels, picks, settings.consistency
                )
            loss = settings.seed_loss(logits, targets, second_stage)
            if boxes and settings.multi_point:
                points = losses.multi_point_loss(logits, hidden, picks, box_labels)
                loss = loss + settings.multi_point * points
            if second_stage and settings.regulariser:
                potts = losses.potts_loss(logits.softmax(1), kernel, window)
                loss = loss + settings.regulariser * potts
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        yield loss.detach()
