"""The graph network that is fitted to one image."""

from __future__ import annotations

from typing import Any

import torch
from mmengine.registry import MODELS
from torch import Tensor, nn

from .graph import Graph


class GraphNetwork(nn.Module):
    """``ReLU(X W0)``, dropout, ``depth`` propagation layers, ``H W_out``; no biases."""

    def __init__(
        self,
        in_channels: int,
        num_classes: int,
        hidden: int,
        depth: int,
        dropout: float,
        layer: dict[str, Any],
    ) -> None:
        super().__init__()
        self.dropout = dropout
        self.embed = nn.Parameter(nn.init.xavier_uniform_(torch.empty(in_channels, hidden)))
        self.output = nn.Parameter(nn.init.xavier_uniform_(torch.empty(hidden, num_classes)))
        self.layers = nn.ModuleList(
            MODELS.build(dict(layer, channels=hidden)) for _ in range(depth)
        )

    def forward(self, graph: Graph) -> tuple[Tensor, Tensor]:
        """The logits ``(cells, classes)`` and the last states ``(cells, hidden)``."""
        h = nn.functional.dropout(
            (graph.features @ self.embed).relu_(), self.dropout, self.training
        )
        for layer in self.layers:
            h = layer(h, graph)
        h = graph.to_cells(h)
        return (self.output.T.contiguous() @ h.T).T, h  # BLAS is slow with few columns
