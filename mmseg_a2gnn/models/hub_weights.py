"""From a model in the store to a network's tensors."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from ..utils.errors import InputError
from .store import model_folder


def read_model(source: str, key: str) -> tuple[Path, dict[str, Any], dict[str, Tensor]]:
    """A model's folder, its config, which must have ``key``, and its tensors."""
    from safetensors.torch import load_file

    folder = model_folder(source)
    config = json.loads((folder / "config.json").read_bytes())
    if key not in config:
        raise InputError(f"{folder}/config.json has no `{key}`. Name a model of the right kind.")
    return folder, config, load_file(folder / "model.safetensors")


def fill(network: nn.Module, tensors: dict[str, Tensor], folder: Path) -> None:
    """Every tensor of ``network`` must be there. The file may have more, such as a classifier."""
    wanted = network.state_dict()
    if unfit := [n for n, t in wanted.items() if n not in tensors or tensors[n].shape != t.shape]:
        raise InputError(
            f"{folder}/model.safetensors does not fit its config.json: {len(unfit)} tensors, such "
            f"as {unfit[0]}, are missing or of another shape. Fetch both again."
        )
    network.load_state_dict({name: tensors[name] for name in wanted})
