"""Joins the plugin to mmengine, without importing mmengine or torch before the program does."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Importing these registers every part that needs neither mmseg nor mmdet.
_PARTS = (
    ".labeling.labeler",
    ".evaluation.metrics",
    ".engine.hook",
    ".engine.transforms",
)
#: These need mmseg, which is imported only for a config that names one.
_SEGMENTORS = ("DeepLabV2Head", "LogitsTTAModel", "TreeFCNHead")


def register_parts() -> None:
    """Put the real classes in mmengine's root registries."""
    for module in _PARTS:
        import_module(module, __package__)


def _register_on_demand(module: ModuleType) -> None:
    """Make a registry that lacks a name register our parts, and look once more.

    mmengine's own lazy ``locations`` do not serve: a look-up that starts in mmseg's or mmdet's
    registry reads the root's names without importing the root's locations.
    """
    look_up = module.Registry.get

    @functools.wraps(look_up)
    def get(registry: Any, key: str) -> Any:
        if (found := look_up(registry, key)) is not None:
            return found
        register_parts()
        if key in _SEGMENTORS:
            import_module(".segmentors", __package__)
        return look_up(registry, key)

    module.Registry.get = get


def _allow_checkpoint_types(module: ModuleType) -> None:
    import_module(".engine.checkpoints", __package__).allow_checkpoint_types()


def _refuse_embedded_configs(module: ModuleType) -> None:
    import_module(".engine.checkpoints", __package__).refuse_embedded_configs(module.BaseInferencer)


class _AfterImport:
    """An entry of ``sys.meta_path`` that calls ``action`` once the module ``name`` has run."""

    def __init__(self, name: str, action: Callable[[ModuleType], None]) -> None:
        self.name, self.action = name, action

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != self.name:
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (f.find_spec(name, path, target) for f in later if hasattr(f, "find_spec"))
        if spec := next(filter(None, specs), None):
            spec.loader = _Loader(spec.loader, self.action)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, loader: Any, action: Callable[[ModuleType], None]) -> None:
        self.loader, self.action = loader, action

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self.loader
        self.loader.exec_module(module)
        self.action(module)


@functools.cache
def install() -> None:
    """Act on each of these modules now if it has been imported, and otherwise when it is."""
    for name, action in (
        ("mmengine.registry.registry", _register_on_demand),
        ("mmengine.runner.checkpoint", _allow_checkpoint_types),
        ("mmengine.infer.infer", _refuse_embedded_configs),
    ):
        if name in sys.modules:
            action(sys.modules[name])
        else:
            sys.meta_path.insert(0, _AfterImport(name, action))
