"""Lets mmengine load the checkpoints that it writes, with torch's ``weights_only`` left on.

Beside tensors they hold the log's history, NumPy numbers and the schedulers' state, which torch
refuses since 2.6. A checkpoint may call whatever is allowed with any arguments. So each name that
could do harm, such as ``getattr``, stands for a function that does only what those files need.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from mmengine.logging import HistoryBuffer
from mmengine.optim.scheduler import OneCycleParamScheduler
from mmengine.runner.checkpoint import CheckpointLoader

from ..utils.errors import InputError

_NEW_ARRAY: Any = np.zeros(1).__reduce__()[0]
_NEW_SCALAR: Any = np.float64(0).__reduce__()[0]
# Numbers and text. An array of objects would take bytes of the file for pointers.
_DTYPES = {type(np.dtype(code)) for code in "?efdUS" + np.typecodes["AllInteger"]}


def _array_class(*ignored: Any) -> None:
    """Stands for ``numpy.ndarray``, which checkpoints name but have no need to call."""
    raise InputError("The checkpoint builds an array in a way that is not allowed.")


def _new_array(*ignored: Any) -> np.ndarray:
    return _NEW_ARRAY(np.ndarray, (0,), b"b")


def _dtype(code: Any, *ignored: Any) -> np.dtype:
    if not isinstance(code, str) or type(np.dtype(code)) not in _DTYPES:
        raise InputError(f"The checkpoint holds an array of {code!r}, which is not allowed.")
    return np.dtype(code, False, True)  # a copy, since the checkpoint goes on to set its state


def _one_cycle_class(*ignored: Any) -> None:
    """Stands for mmengine's class, which checkpoints name as the owner of a function."""
    raise InputError("The checkpoint builds a scheduler, which is not allowed.")


def _known_function(owner: Any, name: str) -> Any:
    """Stands for ``getattr``, by which pickle finds the methods that a state refers to."""
    if owner is HistoryBuffer and name in ("min", "max", "current", "mean"):
        return getattr(HistoryBuffer, name)
    if owner is _one_cycle_class and name in ("_annealing_cos", "_annealing_linear"):
        return getattr(OneCycleParamScheduler, name)
    raise InputError(f"The checkpoint asks for the attribute {name!r}, which is not allowed.")


def _plain_dict(items: Any = ()) -> dict[Any, Any]:
    return dict(items)


def _allowed() -> list[Any]:
    """What ``torch.serialization.safe_globals`` takes: objects, or objects with their names."""
    return [
        HistoryBuffer,
        bytes,
        (_known_function, "builtins.getattr"),
        (_one_cycle_class, "mmengine.optim.scheduler.param_scheduler.OneCycleParamScheduler"),
        (_plain_dict, "mmengine.config.config.ConfigDict"),
        (_array_class, "numpy.ndarray"),
        (_dtype, "numpy.dtype"),
        # torch sets the state only of types on the list. No pickle can spell a name with a line
        # break in it, so these cannot be called.
        *[(kind, f"\n{kind!r}") for kind in (np.ndarray, *_DTYPES)],
        # NumPy 2 renamed the module, and a checkpoint may come from either.
        *[(_new_array, f"numpy.{core}.multiarray._reconstruct") for core in ("core", "_core")],
        *[(_NEW_SCALAR, f"numpy.{core}.multiarray.scalar") for core in ("core", "_core")],
    ]


def loads_weights_only() -> bool:
    """Whether mmengine's plain ``torch.load`` does. If not, any checkpoint can run code anyway."""
    waived = os.environ.get("TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD", "").lower()
    return torch.__version__ >= "2.6" and waived not in ("1", "y", "yes", "true")


def load_safely(load: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call mmengine's ``load``, and widen torch's allow-list for that time alone."""
    if not loads_weights_only():
        return load(*args, **kwargs)
    before = torch.serialization.get_safe_globals()
    with torch.serialization.safe_globals([t for t in _allowed() if t not in before]):
        checkpoint = load(*args, **kwargs)
    meta = checkpoint.get("meta") if isinstance(checkpoint, dict) else None
    if isinstance(meta, dict) and "config" in meta:
        # ``Runner.resume`` would run the text under this key, which only MMCV 1 wrote.
        meta["config_text"] = meta.pop("config")
    return checkpoint


def read_checkpoint(path: str) -> dict[str, Any]:
    """With a ``state_dict``, even if the file holds weights alone."""
    try:
        checkpoint = CheckpointLoader.load_checkpoint(path, map_location="cpu")
        return checkpoint if "state_dict" in checkpoint else dict(state_dict=checkpoint)
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Name a .pth file of the work folder.") from error
    except Exception as error:  # a damaged pickle can raise anything
        cause = str(error).rpartition("WeightsUnpickler error:")[2].strip().split(". ")[0]
        raise InputError(
            f"{path} is damaged, or holds more than weights and plain data ({cause}). Name a "
            "checkpoint that training wrote."
        ) from error
