"""Saving tensors, and loading them strictly and without running code."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from ..utils.dist import Team
from ..utils.errors import InputError
from ..utils.files import write_atomic

_SHIPPED = "a2gnn://"
_STAGE = "model."  # where a trained stage keeps its network


def save(path: Path, state: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save(state, buffer)
    write_atomic(path, buffer.getvalue())


def load(path: Path, team: Team | None = None) -> Any:
    """With a ``team``, rank 0 reads the file for all: other nodes may not see it yet."""
    source = io.BytesIO(team.on_first(path.read_bytes)) if team and team.size > 1 else path
    return torch.load(source, map_location="cpu", weights_only=True)


def is_whole(path: Path) -> bool:
    """Whether a file that ``save`` wrote is there, and is neither cut short nor altered."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None and isinstance(load(path), dict)
    except PermissionError:
        raise
    except Exception:  # a damaged archive can raise anything
        return False


def locate(name: str) -> Path:
    """A path, or ``a2gnn://NAME`` for weights that come with the package."""
    if name.startswith(_SHIPPED):
        return Path(__file__).parent / "weights" / name.removeprefix(_SHIPPED)
    return Path(name).expanduser()


def read_weights(name: str, key: str) -> dict[str, Tensor]:
    """The tensors of a checkpoint that the config key ``key`` names, less any ``module.``."""
    path = locate(name)
    if path.suffix == ".params":
        raise InputError(
            f"{key}: {path} is an MXNet file. It must be converted first, to a PyTorch state "
            "dict with the tensor names of the published .pth checkpoints."
        )
    if not path.is_file():
        raise InputError(f"{key}: {path} does not exist. Set --cfg-options {key}=FILE.")
    try:
        state: Any = load_file(path) if path.suffix == ".safetensors" else load(path)
        state = state.get("state_dict", state)
        return {n.removeprefix("module."): t for n, t in state.items() if torch.is_tensor(t)}
    except Exception as error:  # a damaged pickle can raise anything
        raise InputError(
            f"{key}: {path} is not a PyTorch checkpoint of plain tensors "
            f"({type(error).__name__}). Fetch it again, or save its state_dict() alone."
        ) from error


def load_weights(
    module: nn.Module, name: str, key: str, spare: tuple[str, ...] = (), trunk: str = ""
) -> None:
    """Fill every tensor of ``module`` from a checkpoint, or refuse it.

    Args:
        spare: Prefixes of tensors that the file may have in addition, such as a classifier.
        trunk: A prefix in ``module`` that the file may leave out, as published ones do.
    """
    fill_from(module, read_weights(name, key), name, key, spare, trunk)


def has_backbone(name: str | None, key: str) -> bool:
    """Whether a checkpoint is named that is a whole model's, and not a run's trained stage."""
    return bool(name and not _is_stage(read_weights(name, key)))


def _is_stage(tensors: Mapping[str, Tensor]) -> bool:
    return f"{_STAGE}f9.weight" in tensors  # SEAM and the affinity CNN both end in that layer


def fill_from(
    module: nn.Module,
    tensors: Mapping[str, Tensor],
    name: str,
    key: str,
    spare: tuple[str, ...] = (),
    trunk: str = "",
) -> None:
    """``load_weights``, for tensors that were read from ``name``."""
    wanted = module.state_dict()
    if trunk and _is_stage(tensors):  # it lacks what was frozen, which the backbone has brought
        frozen = {n: tensor for n, tensor in wanted.items() if n.startswith(trunk)}
        own = {n.removeprefix(_STAGE): t for n, t in tensors.items() if n.startswith(_STAGE)}
        tensors = frozen | own
    given = {
        (trunk + n if n not in wanted and trunk + n in wanted else n): tensor
        for n, tensor in tensors.items()
    }
    faults = {
        "missing": [n for n in wanted if n not in given and "num_batches_tracked" not in n],
        "unexpected": [n for n in given if n not in wanted and not n.startswith(spare)],
        "of another shape": [
            f"{n} {tuple(given[n].shape)}, not {tuple(tensor.shape)}"
            for n, tensor in wanted.items()
            if n in given and given[n].shape != tensor.shape
        ],
    }
    if any(faults.values()):
        lines = [
            f"  {len(names)} {fault}: {', '.join(names[:8])}{', ...' * (len(names) > 8)}"
            for fault, names in faults.items()
            if names
        ]
        raise InputError(
            f"{key}: {locate(name)} does not fit this model. Name a file that does, or set "
            f"{key}=None.\n" + "\n".join(lines)
        )
    module.load_state_dict({n: given.get(n, tensor) for n, tensor in wanted.items()})


def learned_state(module: nn.Module) -> dict[str, Tensor]:
    """The state dict without frozen parameters, which the recipe brings back."""
    frozen = {name for name, p in module.named_parameters() if not p.requires_grad}
    return {name: t for name, t in module.state_dict().items() if name not in frozen}


def restore(module: nn.Module, path: Path, team: Team | None = None) -> None:
    """Load what ``learned_state`` gave."""
    if not (team or Team()).on_first(lambda: is_whole(path)):
        raise InputError(
            f"{path} is missing or damaged. Run `a2gnn label` into its output folder again, which "
            "trains that stage anew and keeps your corrections."
        )
    module.load_state_dict(module.state_dict() | load(path, team))
