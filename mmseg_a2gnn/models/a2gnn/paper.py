"""A²GNN: a graph network fitted to the seeds of one image."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from mmengine.registry import TASK_UTILS
from torch import Tensor

from ...ops.adam import Adam
from ...ops.image import pad_to, resize
from ...ops.neighbours import colour_kernel, grid_neighbours
from ...ops.tensors import normalise
from ...structures import IGNORE, Scene, Seeds
from ...structures.boxes import touched_cells
from . import losses
from .graph import Graph, cells_to_pixels, padded_shape
from .network import GraphNetwork


@TASK_UTILS.register_module()
@dataclass
class A2GNN:
    """Maps a graph and its seeds to ``(C, H, W)`` probabilities. The defaults are the paper's.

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

    def __call__(self, scene: Scene, seeds: Seeds, graph: Graph) -> np.ndarray:
        network = self.fitted(scene, seeds, graph)
        with torch.no_grad():
            logits = network(graph)[0]
        return cells_to_pixels(logits, graph, scene).softmax(0).cpu().numpy()

    def fitted(self, scene: Scene, seeds: Seeds, graph: Graph) -> GraphNetwork:
        network = self.new_network(graph, len(scene.classes))
        for _ in self.fit(network, scene, seeds, graph):
            pass
        return network.eval()

    def seed_loss(self, logits: Tensor, targets: Tensor, second_stage: bool) -> Tensor:
        return losses.seed_cross_entropy(logits, targets, self.balance)

    def new_network(self, graph: Graph, num_classes: int) -> GraphNetwork:
        sizes = graph.features.shape[1], num_classes, self.hidden, self.depth
        return GraphNetwork(*sizes, self.dropout, self.layer).to(graph.features.device)

    def fit(
        self, network: GraphNetwork, scene: Scene, seeds: Seeds, graph: Graph
    ) -> Iterator[Tensor]:
        """Take one optimiser step per item, and yield its loss."""
        device, padded = graph.features.device, padded_shape(graph)
        labels = torch.from_numpy(pad_to(seeds.labels, padded, IGNORE)).to(device)
        targets = losses.seed_shares(labels, len(scene.classes), graph.stride)
        used = slice(None if self.multi_point or self.consistency else 0)
        boxes = touched_cells(scene.boxes[used], graph.stride, graph.shape).tolist()
        box_labels = scene.box_labels[used].tolist()
        if self.regulariser:
            rgb = normalise([resize(pad_to(scene.image, padded), graph.shape)], device)[0]
            kernel = colour_kernel(
                rgb.contiguous(), self.regulariser_radius, sigma_rgb=self.sigma_rgb
            )
            window = grid_neighbours(graph.shape, self.regulariser_radius, False, device)

        optimiser = Adam(network.parameters(), self.lr, self.weight_decay)
        for step in range(sum(self.steps)):
            second_stage = step >= self.steps[0]
            with torch.enable_grad():
                logits, hidden = network(graph)
                picks = losses.pick_points(logits, graph.shape, boxes, box_labels)
                if second_stage and boxes and self.consistency:
                    targets = losses.check_consistency(
                        targets, hidden, graph.shape, boxes, box_labels, picks, self.consistency
                    )
                loss = self.seed_loss(logits, targets, second_stage)
                if boxes and self.multi_point:
                    points = losses.multi_point_loss(logits, hidden, picks, box_labels)
                    loss = loss + self.multi_point * points
                if second_stage and self.regulariser:
                    potts = losses.potts_loss(logits.softmax(1), kernel, window)
                    loss = loss + self.regulariser * potts
            optimiser.step(loss)
            yield loss.detach()
