"""Finding the parts that a recipe names, in mmengine's root registries and then in mmseg's."""

from __future__ import annotations

import dataclasses
import difflib
import inspect
import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

from mmengine.registry import MODELS, TASK_UTILS, Registry

from ..models import a2gnn, backbones, refiners, seeds  # noqa: F401  (registers our own)
from ..models.training.trainer import Schedule
from ..utils.errors import InputError


def _of_mmseg(stock: bool) -> list[Registry]:
    """With ``stock``, mmseg's own parts are imported, which takes seconds and needs mmcv."""
    if stock:
        with suppress(ImportError, AssertionError):
            import_module("mmseg.models")
    registry = sys.modules.get("mmseg.registry")
    return [registry.MODELS, registry.TASK_UTILS] if registry else []


def find_part(kind: Any) -> Any:
    """The class that a ``type`` stands for, or None."""
    if not isinstance(kind, str):
        return kind
    if found := (Schedule if kind == "Schedule" else MODELS.get(kind) or TASK_UTILS.get(kind)):
        return found
    # A part that a user has put in mmseg's registry needs none of mmseg's own.
    tables = (registry.module_dict for stock in (False, True) for registry in _of_mmseg(stock))
    return next((table[kind] for table in tables if kind in table), None)


def buildable(config: Any, key: str) -> Any:
    """A copy in which each ``type`` is one that the root registries can build.

    Raises:
        InputError: If a name is not registered.
    """
    if key.endswith("init_cfg"):
        return config
    if type(config) in (list, tuple):
        return type(config)(buildable(item, f"{key}.{i}") for i, item in enumerate(config))
    if not isinstance(config, Mapping) or "type" not in config:
        return config
    if (part := find_part(kind := config["type"])) is None:
        tables = [MODELS, TASK_UTILS, *_of_mmseg(False)]
        known = sorted({name for table in tables for name in table.module_dict})
        nearest = ", ".join(difflib.get_close_matches(str(kind), known, 3, 0.3)) or "none"
        raise InputError(
            f"The recipe's `{key}.type` is {kind}, which is not registered. The nearest names: "
            f"{nearest}. For a part of your own, name its module in the recipe's `custom_imports`."
        )
    in_root = isinstance(kind, str) and (MODELS.get(kind) or TASK_UTILS.get(kind))
    config = dict(config, type=kind if in_root else part)
    ours = [base for base in getattr(part, "__mro__", ()) if _is_ours(base)]
    # What others nest, such as a `norm_cfg`, is theirs to look up.
    nested = [name for name in config if any(takes(base, name) for base in ours)]
    return config | {name: buildable(config[name], f"{key}.{name}") for name in nested}


def _is_ours(part: Any) -> bool:
    return part.__module__.startswith("mmseg_a2gnn.")


def takes(part: Any, key: str) -> bool:
    """Whether a part's constructor has this argument, or passes it on to one that may have."""
    for owner in getattr(part, "__mro__", [part]):
        call = vars(owner).get("__init__") if inspect.isclass(owner) else owner
        if call is None or owner.__module__.startswith(("torch.", "builtins")):
            continue
        arguments = inspect.signature(call).parameters
        if key in arguments:
            return True
        if all(each.kind is not each.VAR_KEYWORD for each in arguments.values()):
            return False
        if not _is_ours(owner):
            return True
    return False


def defaults_of(kind: Any) -> dict[str, Any]:
    """The defaults of a part's arguments, with those that its ``**kwargs`` pass on."""
    if not inspect.isclass(part := find_part(kind)):
        return {}
    fields = dataclasses.fields(part) if dataclasses.is_dataclass(part) else ()
    found = {f.name: f.default_factory() for f in fields if callable(f.default_factory)}
    for name, argument in inspect.signature(part.__init__).parameters.items():
        if argument.kind is argument.VAR_KEYWORD:
            found = defaults_of(part.__base__) | found
        elif argument.default is not argument.empty:
            found.setdefault(name, argument.default)
    return found
