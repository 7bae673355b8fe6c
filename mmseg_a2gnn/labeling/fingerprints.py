"""Fingerprints of all that a run's weights and masks depend on, which tell what is stale."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..models import checkpoints, store
from ..output.compat import stable_form
from ..utils.files import digest, fingerprint
from .recipes import Recipe
from .registries import defaults_of, find_part

_WEIGHT_SUFFIXES = (".pth", ".pt", ".ckpt", ".bin", ".safetensors", ".onnx", ".npz")
#: Their code is covered by their versions' promises. A user's changes from day to day.
_LIBRARIES = {
    "mmseg_a2gnn",
    "mmseg",
    "mmdet",
    "mmcv",
    "mmengine",
    "torch",
    *sys.stdlib_module_names,
}


def stage_keys(recipe: Recipe, stages: Iterable[str], start: str) -> dict[str, str]:
    """For each stage that learns, in order, a key that covers it, those before and ``start``."""
    keys, stable = {}, stable_form(recipe, defaults_of)
    for name in stages:
        keys[name] = start = fingerprint(start, stable[name], list(_digests(recipe[name])))
    return keys


def mask_key(recipe: Recipe, stages: dict[str, str]) -> str:
    """Covers the trained stages and the rest of the recipe."""
    others = _digests({name: part for name, part in recipe.items() if name not in stages})
    return fingerprint(stages, stable_form(recipe, defaults_of), *others)


def _digests(config: Any, key: str = "") -> Iterator[str]:
    """Of the weights and model folders that a config names, and of the user's own parts' code."""
    if isinstance(config, Mapping):
        for name, value in config.items():
            yield from _digests(value, name)
    elif isinstance(config, list | tuple):
        for value in config:
            yield from _digests(value, key)
    elif key == "type":
        yield from _sources(find_part(config))
    elif key == "source" and Path(str(config), store.FILES[1]).is_file():
        files = [Path(config, name) for name in store.FILES]
        yield from (digest(file.read_bytes()) for file in files if file.is_file())
    elif isinstance(config, str | Path):
        is_weights = key in ("checkpoint", "pretrained") or str(config).endswith(_WEIGHT_SUFFIXES)
        if config and is_weights:
            path = checkpoints.locate(str(config))
            files = sorted(p for p in path.glob("*") if p.suffix in _WEIGHT_SUFFIXES) or [path]
            yield from (digest(file.read_bytes()) for file in files if file.is_file())


def _sources(part: Any) -> list[str]:
    """Digests of the user's modules that define ``part``, and of what they use of their package."""
    pending = [each for each in getattr(part, "__mro__", [part]) if callable(each)]
    packages = {each.__module__.partition(".")[0] for each in pending} - _LIBRARIES
    found: dict[str, str] = {}
    for thing in pending:
        module = thing if inspect.ismodule(thing) else inspect.getmodule(thing)
        name = module.__name__ if module else ""
        if name.partition(".")[0] not in packages or name in found:
            continue
        if path := name != "__main__" and getattr(module, "__file__", None):
            with suppress(OSError):
                found[name] = digest(Path(path).read_bytes())
                pending += [v for v in vars(module).values() if callable(v) or inspect.ismodule(v)]
        else:  # a script or a notebook holds much else, so only the part's own code counts
            code = (getattr(value, "__code__", None) for value in [thing, *vars(thing).values()])
            found[f"{name}.{thing.__name__}"] = fingerprint(*map(_instructions, filter(None, code)))
            with suppress(OSError, TypeError):
                found[f"{name}.{thing.__name__}"] = fingerprint(inspect.getsource(thing))
    return [found[name] for name in sorted(found)]


def _instructions(code: Any) -> list[Any]:
    constants = [_instructions(c) if inspect.iscode(c) else repr(c) for c in code.co_consts]
    return [code.co_code.hex(), code.co_names, constants]
