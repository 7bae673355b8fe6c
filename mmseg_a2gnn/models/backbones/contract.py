"""What a backbone must do, and how ``init_cfg`` gives it weights."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor, nn

from ..checkpoints import fill_from, read_weights

InitCfg = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
CLASSIFIERS = ("fc.", "fc8.", "head.", "classifier.", "linear1000.")


class Backbone(nn.Module):
    """The base of a backbone of your own. Any module with this ``forward`` will do."""

    #: True if its constructor loads its weights, so that a recipe need name none.
    brings_weights = False

    def forward(self, images: Tensor) -> Sequence[Tensor]:
        """ImageNet-normalised RGB ``(B, 3, H, W)`` to ``(B, C, h, w)`` maps, the finest first.

        Each map spans the whole image. It is first called on 32 by 32 pixels, for the ``C``.
        """
        raise NotImplementedError


def apply_init_cfg(module: nn.Module, init_cfg: InitCfg, key: str = "init_cfg") -> None:
    """As mmengine does, but at once, and weights that do not fit are an error."""
    steps = [init_cfg] if isinstance(init_cfg, Mapping) else init_cfg or []
    if others := [dict(step) for step in steps if step["type"] != "Pretrained"]:
        from mmengine.model import initialize

        initialize(module, others)
    for step in (step for step in steps if step["type"] == "Pretrained"):
        name, prefix = str(step["checkpoint"]), (step.get("prefix") or "").rstrip(".")
        tensors = _read(name, f"{key}.checkpoint")
        if prefix:
            tensors = {
                n[len(prefix) + 1 :]: t for n, t in tensors.items() if n.startswith(f"{prefix}.")
            }
        fill_from(module, tensors, name, f"{key}.checkpoint", CLASSIFIERS, "backbone.")


def _read(name: str, key: str) -> dict[str, Tensor]:
    if not re.match(r"(?!a2gnn)[\w-]+://", name):
        return read_weights(name, key)
    from mmengine.runner import CheckpointLoader

    state = CheckpointLoader.load_checkpoint(name, map_location="cpu")
    return state.get("state_dict", state)
