"""The wide ResNet-38 of Wu et al., with the tensor names of the published checkpoints."""

from __future__ import annotations

from collections.abc import Sequence

import torch.nn.functional as F
from mmengine.registry import MODELS
from torch import Tensor, nn

from ..checkpoints import load_weights
from .contract import InitCfg, apply_init_cfg

_BRANCHES = ("branch2a", "branch2b1", "branch2b2")


class _Block(nn.Module):
    """A pre-activation block: two 3x3 convolutions, or a 1-3-1 bottleneck with dropout."""

    def __init__(
        self, widths: Sequence[int], dilations: Sequence[int], stride: int = 1, dropout: float = 0
    ) -> None:
        super().__init__()
        sizes = (3, 3) if len(widths) == 3 else (1, 3, 1)
        self.branches, self.dropout = _BRANCHES[: len(sizes)], dropout
        for i, (name, size, dilation) in enumerate(zip(_BRANCHES, sizes, dilations, strict=False)):
            step, padding = stride if i == 0 else 1, dilation * (size // 2)
            conv = nn.Conv2d(widths[i], widths[i + 1], size, step, padding, dilation, bias=False)
            self.add_module(f"bn_{name}", nn.BatchNorm2d(widths[i]))
            self.add_module(f"conv_{name}", conv)
        changes = widths[0] != widths[-1]
        self.conv_branch1 = (
            nn.Conv2d(widths[0], widths[-1], 1, stride, bias=False) if changes else None
        )

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The block's output, and its activated input."""
        y = activated = self.get_submodule("bn_branch2a")(x).relu()
        for i, name in enumerate(self.branches):
            if i:
                y = F.dropout2d(getattr(self, f"bn_{name}")(y).relu(), self.dropout, self.training)
            y = getattr(self, f"conv_{name}")(y)
        return y + (x if self.conv_branch1 is None else self.conv_branch1(activated)), activated


@MODELS.register_module()
class ResNet38(nn.Module):  # importing mmengine's BaseModule would slow every start
    """Three maps at stride 8, of 512, 1,024 and 4,096 channels.

    The batch norms, the stem and the first group stay frozen. ``pretrained`` is a checkpoint.
    """

    size_divisor = 8

    def __init__(self, pretrained: str | None = None, init_cfg: InitCfg = None) -> None:
        super().__init__()
        self.pretrained = pretrained
        self.conv1a = nn.Conv2d(3, 64, 3, padding=1, bias=False)
        blocks = {}
        for name, width, repeats in ("b2", 128, 3), ("b3", 256, 3), ("b4", 512, 6):
            blocks[name] = _Block((width // 2, width, width), (1, 1), stride=2)
            blocks |= {f"{name}_{i}": _Block((width,) * 3, (1, 1)) for i in range(1, repeats)}
        blocks["b5"] = _Block((512, 512, 1024), (1, 2))
        blocks |= {f"b5_{i}": _Block((1024, 512, 1024), (2, 2)) for i in (1, 2)}
        blocks["b6"] = _Block((1024, 512, 1024, 2048), (1, 4, 1), dropout=0.3)
        blocks["b7"] = _Block((2048, 1024, 2048, 4096), (1, 4, 1), dropout=0.5)
        self.block_names = list(blocks)
        for name, block in blocks.items():
            self.add_module(name, block)
        self.bn7 = nn.BatchNorm2d(4096)
        for name, module in self.named_modules():
            if isinstance(module, nn.BatchNorm2d) or name.startswith(("conv1a", "b2")):
                module.requires_grad_(False)
        apply_init_cfg(self, init_cfg)

    def init_weights(self) -> None:
        if self.pretrained:
            load_weights(self, self.pretrained, "model.backbone.pretrained", ("fc", "linear1000"))

    def train(self, mode: bool = True) -> ResNet38:
        super().train(mode)
        for module in self.modules():
            if isinstance(module, nn.modules.batchnorm._BatchNorm):
                module.eval()
        return self

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        x, maps = self.conv1a(x), []
        for name in self.block_names:
            x, activated = getattr(self, name)(x)
            if name in ("b5", "b6"):
                maps.append(activated)
        return (*maps, self.bn7(x).relu())
