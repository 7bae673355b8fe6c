"""Any registered backbone, behind one small contract."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmengine.registry import MODELS
from torch import Tensor, nn

from ...utils.devices import device_of, low_precision
from ...utils.errors import InputError
from ..checkpoints import load_weights
from .contract import CLASSIFIERS, apply_init_cfg
from .efficientnet_lite import EfficientNetLite
from .resnet38 import ResNet38

RANDOM = "random"


class BackboneModel(nn.Module):
    """The base of every network that sits on a backbone.

    Args:
        backbone: The config of a module that maps ImageNet-normalised RGB to a sequence of maps,
            finest first, such as ``dict(type="mmseg.ResNet", depth=50)``. Its ``pretrained`` key
            is a checkpoint file, or ``"random"`` to go without. Or it has an ``init_cfg``.
        frozen: Train only what sits on top.
        key: Where ``backbone`` stands in the recipe, for messages.
        filled: A checkpoint of the whole model will follow, so ``pretrained`` is not needed.
    """

    amp = False

    def __init__(
        self, backbone: dict[str, Any], frozen: bool, key: str, filled: bool = False
    ) -> None:
        super().__init__()
        config = dict(backbone)
        pretrained = config.pop("pretrained", None)
        init_cfg = config.pop("init_cfg", None)
        packaged = config["type"] == "EfficientNetLite"
        if packaged:
            config.update(frozen=frozen, channels_last=True)
        elif not (pretrained or init_cfg or filled or _brings_weights(config["type"])):
            raise InputError(
                f"{key}.pretrained is not set, and {config['type']} comes without weights. Pass "
                f"--cfg-options {key}.pretrained=FILE, or ={RANDOM} to try it with random ones."
            )
        self.backbone, self.frozen = MODELS.build(config), frozen
        if pretrained not in (None, RANDOM) and not filled:
            load_weights(self.backbone, pretrained, f"{key}.pretrained", CLASSIFIERS)
        apply_init_cfg(self.backbone, None if filled else init_cfg, f"{key}.init_cfg")
        if frozen:
            self.backbone.requires_grad_(False)
        if not isinstance(self.backbone, ResNet38):
            self.backbone.to(memory_format=torch.channels_last)
        self.backbone.eval()
        with torch.no_grad():
            self.channels = [m.shape[1] for m in self.backbone(torch.zeros(1, 3, 32, 32))]

    def train(self, mode: bool = True) -> Any:
        super().train(mode)
        if self.frozen:
            self.backbone.eval()
        return self

    def autocast(self) -> Any:
        return low_precision(device_of(self), self.amp)

    def extract(self, images: Tensor, count: int | None = None) -> list[Tensor]:
        """The backbone's (first ``count``) maps for ``(B, 3, H, W)``, in the precision it ran."""
        with self.autocast():
            if isinstance(self.backbone, EfficientNetLite):
                return list(self.backbone(images, count))
            return list(self.backbone(images))[:count]


def _brings_weights(kind: Any) -> bool:
    part = MODELS.get(kind) if isinstance(kind, str) else kind
    return getattr(part, "brings_weights", False)


def resize_to(maps: Tensor, shape: Sequence[int], align_corners: bool = False) -> Tensor:
    """``(B, C, h, w)`` to ``shape``: bilinear, but averaged where it shrinks cell by cell."""
    if tuple(maps.shape[2:]) == tuple(shape):
        return maps
    if not align_corners and maps.shape[2] > shape[0]:
        return F.adaptive_avg_pool2d(maps, (shape[0], shape[1]))
    return F.interpolate(maps, tuple(shape), mode="bilinear", align_corners=align_corners)
