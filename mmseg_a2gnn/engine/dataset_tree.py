"""Finding the data sets inside a data loader's wrappers, be they configs or objects."""

from __future__ import annotations

import copy
import inspect
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mmengine.dataset import BaseDataset, Compose
from mmengine.registry import DATASETS

from ..utils.errors import InputError


def field(node: Any, name: str) -> Any:
    """A config's key, or an object's attribute."""
    return node.get(name) if isinstance(node, Mapping) else getattr(node, name, None)


def rewritten(node: Any, change: Callable[[Any, Any], Any], name: Any = None) -> Any:
    """A copy of a config, with ``change(key, value)`` for each of its plain values."""
    if isinstance(node, dict):
        return type(node)({key: rewritten(value, change, key) for key, value in node.items()})
    if type(node) in (list, tuple):
        return type(node)(rewritten(value, change, name) for value in node)
    return change(name, node)


def within(path: Any, folder: Path) -> Path | None:
    """``path`` as seen from ``folder``, if it is a path that lies there."""
    if not isinstance(path, str | Path) or not path:
        return None
    real, root = Path(os.path.realpath(path)), os.path.realpath(folder)
    return real.relative_to(root) if real.is_relative_to(root) else None


@contextmanager
def blamed_on(key: str) -> Iterator[None]:
    """Turn a failure of the user's data set into a message that names its place in the config."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a data set is the user's code
        advice = "Check its `data_root`, `data_prefix`, `ann_file` and `metainfo`."
        if "not a subset" in str(error):
            advice = f'For classes of your own, set `{key}.type` to "BaseSegDataset".'
        raise InputError(f"`{key}` cannot be built: {error!r}. {advice}") from error


@dataclass(eq=False)
class Leaf:
    """A data set that wraps no other.

    Attributes:
        key: Its place in the config, such as ``train_dataloader.dataset.datasets.0``.
        given: Its config, or the object itself.
        scope: The registry scope that it stands in.
        outer: The transforms of its wrappers, in the order that they run.
    """

    key: str
    given: Any
    scope: str | None
    outer: list[Any]

    @property
    def is_config(self) -> bool:
        return isinstance(self.given, Mapping)

    @property
    def trains(self) -> bool:
        return self.key.startswith("train")

    def fresh(self) -> Any:
        """A data set to change at will, with nothing loaded. None if it is not mmengine's kind."""
        if not self.is_config:
            return copy.copy(self.given) if isinstance(self.given, BaseDataset) else None
        with blamed_on(self.key), DATASETS.switch_scope_and_registry(self.scope) as registry:
            kind = self.given["type"]
            kind = (registry.get(kind) or registry.build(self.given)) if type(kind) is str else kind
            if not (inspect.isclass(kind) and issubclass(kind, BaseDataset) and _can_wait(kind)):
                return None
            return registry.build(dict(copy.deepcopy(self.given), lazy_init=True))

    @cached_property
    def dataset(self) -> Any:
        """One to look at: it has its class's defaults, and its paths are joined."""
        return self.fresh()

    def outer_transforms(self) -> list[Any]:
        with blamed_on(self.key), DATASETS.switch_scope_and_registry(self.scope):
            return Compose(copy.deepcopy(self.outer)).transforms

    def paths(self) -> dict[str, str]:
        """By key, each of its settings that may be a path."""
        node = self.given if self.dataset is None else self.dataset
        settings = dict(node if isinstance(node, Mapping) else getattr(node, "__dict__", {}))
        if isinstance(prefixes := settings.get("data_prefix"), Mapping):
            settings |= {f"data_prefix.{key}": value for key, value in prefixes.items()}
        return {k: str(v) for k, v in settings.items() if isinstance(v, str | Path) and v}

    def reads(self, out: Path) -> bool:
        root = self.paths().get("data_root", "") if self.dataset is None else ""
        return any(
            within(path, out) or within(os.path.join(root, path), out)
            for key, path in self.paths().items()
            if not key.endswith(("suffix", "type", "_scope_"))
        )


def _can_wait(kind: type) -> bool:
    parameters = inspect.signature(kind).parameters.values()
    return any(p.name == "lazy_init" or p.kind is p.VAR_KEYWORD for p in parameters)


def _children(node: Any) -> dict[str, Any]:
    if isinstance(several := field(node, "datasets"), list | tuple):
        return {f"datasets.{i}": child for i, child in enumerate(several)}
    child = field(node, "dataset")
    is_dataset = "type" in child if isinstance(child, Mapping) else hasattr(child, "__getitem__")
    return {"dataset": child} if is_dataset and not isinstance(child, str | list) else {}


def find_leaves(
    node: Any, key: str, scope: str | None = None, outer: Sequence[Any] = ()
) -> Iterator[Leaf]:
    """``node`` is a data loader or a data set, and ``key`` is its place in the config."""
    if node is None:
        return
    scope = field(node, "_scope_") or scope
    if not (children := _children(node)):
        yield Leaf(key, node, scope, list(outer))
    for name, child in children.items():
        steps = field(node, "pipeline") or []
        steps = getattr(steps, "transforms", steps)
        yield from find_leaves(child, f"{key}.{name}", scope, [*steps, *outer])


def with_leaves(node: Any, key: str, leaves: Mapping[str, Any]) -> Any:
    """The config ``node``, with other configs or built data sets at the keys of ``leaves``."""
    if key in leaves:
        leaf = leaves[key]
        # As a builder, it suits wrappers that take only configs, and is not copied with them.
        return leaf if isinstance(leaf, Mapping) else dict(type=lambda **_: leaf)
    if not isinstance(node, Mapping) or not (children := _children(node)):
        return node
    new = [with_leaves(child, f"{key}.{name}", leaves) for name, child in children.items()]
    return dict(node, dataset=new[0]) if "dataset" in children else dict(node, datasets=new)
