"""The network that turns an image into node features and an affinity embedding."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmengine.registry import MODELS
from torch import Tensor, nn

from ...backbones.base import BackboneModel, resize_to
from ...backbones.contract import InitCfg, apply_init_cfg
from ...checkpoints import has_backbone, load_weights


@MODELS.register_module()
class AffinityCNN(BackboneModel):
    """Maps ImageNet-normalised ``(B, 3, H, W)`` to two maps on the node grid.

    They are the node features, which are the backbone's last maps side by side, and the
    embedding ``F`` whose distances are the edges.

    Args:
        backbone: See ``BackboneModel``. By default, EfficientNet-Lite2.
        head_channels: One width for each of the backbone's last maps; ``F`` has their sum.
        stride: Pixels to a node.
        checkpoint: Weights for all of it, under the published names or ours; or a run's trained
            stage, ``OUT/state/trained/graph-KEY.pt``, on the same backbone.
        dropout: Share of the channels of the two deepest maps that is dropped in training.
    """

    def __init__(
        self,
        backbone: dict[str, Any] | None = None,
        head_channels: Sequence[int] = (64, 128, 256),
        stride: int = 8,
        frozen: bool = True,
        checkpoint: str | None = None,
        dropout: float = 0.0,
        init_cfg: InitCfg = None,
    ) -> None:
        backbone = backbone or dict(type="EfficientNetLite")
        filled = has_backbone(checkpoint, "graph.model.checkpoint")
        super().__init__(backbone, frozen, "graph.model.backbone", filled)
        self.stride, self.dropout, self.pretrained = stride, dropout, bool(checkpoint)
        self.head_channels = list(head_channels)[-len(self.channels) :]
        self.channels = self.channels[-len(self.head_channels) :]
        self.head_names = [f"f8_{3 + i}" for i in range(len(self.channels))]
        for name, wide, narrow in zip(
            self.head_names, self.channels, self.head_channels, strict=True
        ):
            self.add_module(name, nn.Conv2d(wide, narrow, 1, bias=False))
        width = sum(self.head_channels)
        self.f9 = nn.Conv2d(width, width, 1, bias=False)
        nn.init.xavier_uniform_(self.f9.weight)
        if checkpoint:
            load_weights(self, checkpoint, "graph.model.checkpoint", trunk="backbone.")
        apply_init_cfg(self, init_cfg)

    def grid_shape(self, shape: Sequence[int]) -> tuple[int, int]:
        return -(-shape[0] // self.stride), -(-shape[1] // self.stride)

    def levels(self, images: Tensor) -> list[Tensor]:
        """The backbone's maps that are in use, in float32 and none finer than the node grid."""
        shape = self.grid_shape(images.shape[2:])
        maps = [m.float() for m in self.extract(images)[-len(self.channels) :]]
        return [resize_to(m, shape) if m.shape[2] > shape[0] else m for m in maps]

    def drop(self, levels: Sequence[Tensor]) -> list[Tensor]:
        return [*levels[:-2], *(F.dropout2d(m, self.dropout, self.training) for m in levels[-2:])]

    def embed(self, levels: Sequence[Tensor], shape: Sequence[int], drop: bool = True) -> Tensor:
        levels = self.drop(levels) if drop else levels
        heads = [getattr(self, name)(m) for name, m in zip(self.head_names, levels, strict=True)]
        return F.elu(self.f9(torch.cat([resize_to(F.elu(h), shape) for h in heads], 1)))

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        levels, shape = self.levels(images), self.grid_shape(images.shape[2:])
        return torch.cat([resize_to(m, shape) for m in levels], 1), self.embed(levels, shape)
