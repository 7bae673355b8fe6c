"""Propagation layers: the paper's own, and those that it is compared with.

Each maps ``(N, C)`` node states and their graph to ``(N, C)``.
"""

from __future__ import annotations

import torch
import torch.nn.functional as F
from mmengine.registry import MODELS
from torch import Tensor, nn

from ...ops.attention import window_attention
from ...ops.neighbours import neighbour_sum
from .graph import Graph


class GraphLayer(nn.Module):
    """The base of a layer. Its constructor is given ``channels``, and the recipe's other keys."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.channels = channels

    def forward(self, h: Tensor, graph: Graph) -> Tensor:
        """``(N, channels)`` states of the nodes, to new ones. It may meet graphs of any size."""
        raise NotImplementedError


@MODELS.register_module()
class AffinityAttention(GraphLayer):
    """Attention by the states' cosine and by the graph's edges.

    Args:
        channels: Unused: the layer's one weight is a scalar.
        beta: Weight of the edges. With 0 this is AGNN's layer.
        cosine: False leaves the edges alone to decide.
    """

    def __init__(self, channels: int, beta: float = 10.0, cosine: bool = True) -> None:
        super().__init__(channels)
        self.beta = beta
        self.scale = nn.Parameter(torch.rand(()) * cosine, requires_grad=cosine)
        self._bias: tuple[Tensor, Tensor] | None = None

    def forward(self, h: Tensor, graph: Graph) -> Tensor:
        if self._bias is None or self._bias[0] is not graph.edges:  # a fit keeps to one graph
            self._bias = graph.edges, torch.where(graph.edges > 0, self.beta * graph.edges, -1.0)
        return window_attention(h, self.scale, self._bias[1], graph.neighbours)


@MODELS.register_module()
class GCNLayer(GraphLayer):
    """Kipf and Welling's ``ReLU(D^-1/2 E D^-1/2 H W)``."""

    def __init__(self, channels: int) -> None:
        super().__init__(channels)
        self.linear = nn.Linear(channels, channels, bias=False)
        nn.init.xavier_uniform_(self.linear.weight)

    def forward(self, h: Tensor, graph: Graph) -> Tensor:
        norm = graph.edges.sum(1, keepdim=True).rsqrt()
        return (norm * neighbour_sum(graph.edges, norm * self.linear(h), graph.neighbours)).relu()


@MODELS.register_module()
class GATLayer(GCNLayer):
    """Veličković et al.'s graph attention, with one head."""

    def __init__(self, channels: int) -> None:
        super().__init__(channels)
        self.attend = nn.Linear(channels, 2, bias=False)

    def forward(self, h: Tensor, graph: Graph) -> Tensor:
        h = self.linear(h)
        own, other = self.attend(h).unbind(1)
        other = other.index_select(0, graph.neighbours.index.flatten().long())
        scores = F.leaky_relu(own[:, None] + other.view_as(graph.edges), 0.2)
        weights = scores.masked_fill(graph.edges == 0, -torch.inf).softmax(1)
        return F.elu(neighbour_sum(weights, h, graph.neighbours))
