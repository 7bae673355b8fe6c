"""What SAM's encoder and decoder share. Tensors have the names of the hub's files."""

from __future__ import annotations

from collections.abc import Callable

import torch.nn.functional as F
from torch import Tensor, nn


class MLP(nn.Module):
    def __init__(
        self, *widths: int, activation: Callable[[Tensor], Tensor] = F.relu, depth: int = 2
    ) -> None:
        super().__init__()
        first, hidden, last = widths
        self.proj_in, self.proj_out = nn.Linear(first, hidden), nn.Linear(hidden, last)
        self.layers = nn.ModuleList(nn.Linear(hidden, hidden) for _ in range(depth - 2))
        self.activation = activation

    def forward(self, x: Tensor) -> Tensor:
        for layer in self.proj_in, *self.layers:
            x = self.activation(layer(x))
        return self.proj_out(x)


def attend(query: Tensor, key: Tensor, value: Tensor, heads: int) -> Tensor:
    """``(B, N, C)`` queries on ``(B, M, C)`` keys and values, to ``(B, N, C)``."""
    query, key, value = (x.unflatten(2, (heads, -1)).transpose(1, 2) for x in (query, key, value))
    return F.scaled_dot_product_attention(query, key, value).transpose(1, 2).flatten(2)
