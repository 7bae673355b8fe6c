"""Changing a recipe by dotted keys."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from ..utils.console import say
from ..utils.errors import InputError
from .registries import defaults_of, find_part, takes


def apply_options(recipe: dict[str, Any], options: Mapping[str, Any]) -> None:
    """Change ``recipe`` in place. A part whose ``type`` changes loses the keys it cannot take."""
    changes = [pair for key, value in options.items() for pair in _spelled_out(recipe, key, value)]
    retyped = []
    for key, value in changes:
        try:
            node, leaf = _holder(recipe, key)
            if leaf == "type" and node.get(leaf, value) != value:
                retyped.append((key.removesuffix("type"), node))
            node[leaf] = _own_copy(value)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"--cfg-options: the recipe has no `{key}`. Its keys are {', '.join(recipe)}."
            ) from error
    asked = {key for key, _ in changes}
    for path, node in retyped:
        part = find_part(node["type"])
        spare = [k for k in node if part and path + k not in asked and not takes(part, k)]
        for key in spare:
            del node[key]
        if spare:
            names = ", ".join(f"`{path}{key}`" for key in spare)
            say(f"Leaving out {names}, which {node['type']} does not take")


def _holder(recipe: dict[str, Any], key: str) -> tuple[Any, Any]:
    """The dict or list that holds a dotted key, and the key or index there."""
    *parents, leaf = key.split(".")
    node: Any = recipe
    if not parents and leaf not in recipe and leaf != "custom_imports":
        raise KeyError(leaf)
    for step in parents:
        if isinstance(node, dict) and step not in node:  # left at the part's default
            node[step] = copy.deepcopy(defaults_of(node["type"])[step])
        node = node[int(step) if isinstance(node, list) else step]
    return node, int(leaf) if isinstance(node, list) else leaf


def _spelled_out(recipe: dict[str, Any], key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A dict replaces what is there. But one without a ``type`` cannot be a part, so it changes it.

    That is how mmengine hands ``custom_hooks.0.cfg_options.propagation.weight=0`` to the hook.
    """
    old: Any = recipe
    for step in key.split("."):
        old = old.get(step) if isinstance(old, Mapping) else None
    is_part = isinstance(old, Mapping) and "type" in old
    if is_part and isinstance(value, Mapping) and "type" not in value:
        yield from _flattened(key, value)
    else:
        yield key, value


def _flattened(key: str, value: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, inner in value.items():
        if isinstance(inner, Mapping) and inner and "type" not in inner:
            yield from _flattened(f"{key}.{name}", inner)
        else:
            yield f"{key}.{name}", inner


def _own_copy(value: Any) -> Any:
    is_none = isinstance(value, str) and value in ("None", "none", "null")
    return None if is_none else copy.deepcopy(value)
