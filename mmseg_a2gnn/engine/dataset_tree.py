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

#: The keys by which mmseg's and mmdet's data sets name their labels.
MASKS, INSTANCES = "data_prefix.seg_map_path", "ann_file"


def setting(node: Any, name: str) -> Any:
    """A config's key, or an object's attribute."""
    return node.get(name) if isinstance(node, Mapping) else getattr(node, name, None)


def type_name(part: Any) -> str:
    """The bare class name of an object, or of a config's ``type``, which may be a class."""
    kind = part.get("type") if isinstance(part, Mapping) else type(part)
    return getattr(kind, "__name__", str(kind)).rpartition(".")[2]


def class_names(metainfo: Any) -> list[str] | None:
    names = setting(metainfo, "classes")
    return list(names) if isinstance(names, list | tuple) else None


def map_config(node: Any, change: Callable[[Any, Any], Any], name: Any = None) -> Any:
    """A copy of a config, with ``change(key, value)`` for each of its plain values."""
    if isinstance(node, dict):
        return type(node)({key: map_config(value, change, key) for key, value in node.items()})
    if type(node) in (list, tuple):
        return type(node)(map_config(value, change, name) for value in node)
    return change(name, node)


def path_inside(path: Any, folder: Path) -> Path | None:
    """``path`` relative to ``folder``, or None if it is no path inside it."""
    if not isinstance(path, str | Path) or not path:
        return None
    real, root = Path(os.path.realpath(path)), os.path.realpath(folder)
    return real.relative_to(root) if real.is_relative_to(root) else None


@contextmanager
def explain_errors(key: str) -> Iterator[None]:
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
        node: Its config, or the object itself.
        scope: The registry scope that it stands in.
        wrapper_steps: The transforms of its wrappers, in the order that they run.
    """

    key: str
    node: Any
    scope: str | None
    wrapper_steps: list[Any]

    @property
    def is_config(self) -> bool:
        return isinstance(self.node, Mapping)

    @property
    def trains(self) -> bool:
        return self.key.startswith("train")

    def build_lazy(self) -> Any:
        """A new data set, with nothing loaded. None unless it is a lazy ``BaseDataset``."""
        if not self.is_config:
            return copy.copy(self.node) if isinstance(self.node, BaseDataset) else None
        with explain_errors(self.key), DATASETS.switch_scope_and_registry(self.scope) as registry:
            kind = self.node["type"]
            kind = (registry.get(kind) or registry.build(self.node)) if type(kind) is str else kind
            if not _has_lazy_init(kind):
                return None
            return registry.build(dict(copy.deepcopy(self.node), lazy_init=True))

    @cached_property
    def dataset(self) -> Any:
        """A lazy data set, not to be changed. It has its class's defaults and joined paths."""
        return self.build_lazy()

    def wrapper_transforms(self) -> list[Any]:
        with explain_errors(self.key), DATASETS.switch_scope_and_registry(self.scope):
            return Compose(copy.deepcopy(self.wrapper_steps)).transforms

    def get(self, name: str) -> Any:
        """A setting of the data set, or failing that of its config."""
        return setting(self.node if self.dataset is None else self.dataset, name)

    def paths(self) -> dict[str, str]:
        """By key, each of its settings that may be a path."""
        node = self.node if self.dataset is None else self.dataset
        settings = dict(node if isinstance(node, Mapping) else getattr(node, "__dict__", {}))
        if isinstance(prefixes := settings.get("data_prefix"), Mapping):
            settings |= {f"data_prefix.{key}": value for key, value in prefixes.items()}
        return {k: str(v) for k, v in settings.items() if isinstance(v, str | Path) and v}

    def reads(self, out: Path) -> bool:
        try:
            paths = self.paths()
        except InputError:
            if self.trains:
                raise
            return False  # a broken validation set is for the runner to report, if it builds it
        root = paths.get("data_root", "") if self.dataset is None else ""
        return any(
            path_inside(path, out) or path_inside(os.path.join(root, path), out)
            for key, path in paths.items()
            if not key.endswith(("suffix", "type", "_scope_"))
        )

    def label_key(self, out: Path) -> str | None:
        """``MASKS`` or ``INSTANCES``: the key by which it reads ``out``. None for any other way."""
        paths = self.paths()
        for key, name, images in (INSTANCES, "instances.json", "img"), (MASKS, "masks", "img_path"):
            inside = path_inside(paths.get(key), out)
            if inside and images in getattr(self.dataset, "data_prefix", {}):
                if inside != Path(name):
                    raise InputError(f"`{self.key}.{key}` is {paths[key]}. Set it to {out / name}.")
                return key
        return None

    @property
    def lists_as_stock(self) -> bool:
        """Whether it lists the images of a folder, or of a file of ids, in mmseg's way."""
        method = getattr(self.dataset, "load_data_list", None)
        return getattr(method, "__qualname__", "") == "BaseSegDataset.load_data_list"

    @property
    def id_list(self) -> str | None:
        """The file of ids that an mmseg data set keeps to."""
        name = self.lists_as_stock and self.dataset.ann_file
        return name if name and not os.path.isdir(name) else None


def _has_lazy_init(kind: Any) -> bool:
    if not (inspect.isclass(kind) and issubclass(kind, BaseDataset)):
        return False
    parameters = inspect.signature(kind).parameters.values()
    return any(p.name == "lazy_init" or p.kind is p.VAR_KEYWORD for p in parameters)


def _children(node: Any) -> dict[str, Any]:
    if isinstance(several := setting(node, "datasets"), list | tuple):
        return {f"datasets.{i}": child for i, child in enumerate(several)}
    child = setting(node, "dataset")
    is_dataset = "type" in child if isinstance(child, Mapping) else hasattr(child, "__getitem__")
    return {"dataset": child} if is_dataset and not isinstance(child, str | list) else {}


def find_leaves(
    node: Any, key: str, scope: str | None = None, outer: Sequence[Any] = ()
) -> Iterator[Leaf]:
    """``node`` is a data loader or a data set, and ``key`` is its place in the config."""
    if node is None:
        return
    scope = setting(node, "_scope_") or scope
    if not (children := _children(node)):
        yield Leaf(key, node, scope, list(outer))
    for name, child in children.items():
        steps = setting(node, "pipeline") or []
        steps = getattr(steps, "transforms", steps)
        yield from find_leaves(child, f"{key}.{name}", scope, [*steps, *outer])


def replace_leaves(node: Any, key: str, leaves: Mapping[str, Any]) -> Any:
    """The config ``node``, with other configs or built data sets at the keys of ``leaves``."""
    if key in leaves:
        leaf = leaves[key]
        # As a builder, it suits wrappers that take only configs, and is not copied with them.
        return leaf if isinstance(leaf, Mapping) else dict(type=lambda **_: leaf)
    if not isinstance(node, Mapping) or not (children := _children(node)):
        return node
    new = [replace_leaves(child, f"{key}.{name}", leaves) for name, child in children.items()]
    return dict(node, dataset=new[0]) if "dataset" in children else dict(node, datasets=new)


def first_pipeline(loader: Any) -> list[Any]:
    """The steps of the first data set to have any, in the config of a data loader."""
    node = loader
    while node and not node.get("pipeline"):
        node = next(iter(_children(node).values()), None)
    return node["pipeline"] if node else []
