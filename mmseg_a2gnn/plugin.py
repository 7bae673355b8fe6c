"""Joins the plugin to mmengine, without importing mmengine or torch before the program does."""

from __future__ import annotations

import copy
import functools
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .engine import mmengine_adapter as adapter

#: Importing these registers every part that needs neither mmseg nor mmdet.
_PARTS = (
    ".labeling.labeler",
    ".evaluation.metrics",
    ".engine.hook",
    ".engine.transforms",
    ".engine.training.dataset",
    ".engine.training.hook",
    ".engine.training.weights",
)
#: These need mmseg, which is imported only for a config that names one.
_SEGMENTORS = ("DeepLabV2Head", "LogitsTTAModel", "TreeFCNHead")


def register_parts() -> None:
    """Put the real classes in mmengine's root registries."""
    for module in _PARTS:
        import_module(module, __package__)


def _register_on_demand(name: str) -> None:
    register_parts()
    if name in _SEGMENTORS:
        import_module(".segmentors", __package__)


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
            own: Any = copy.copy(spec.loader)  # others may share it
            own.exec_module = functools.partial(self._run, spec.loader)
            spec.loader = own
        return spec

    def _run(self, loader: Any, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = loader
        loader.exec_module(module)
        self.action(module)


@functools.cache
def install() -> None:
    """Patch each of these modules now if it has been imported, and otherwise when it is."""
    patch_registry = functools.partial(adapter.patch_registry, _register_on_demand)
    for name, action in (
        ("mmengine.registry.registry", patch_registry),
        ("mmengine.config.config", adapter.patch_config),
        ("mmengine.runner.checkpoint", adapter.patch_checkpoint_loader),
        ("mmengine.infer.infer", adapter.patch_inferencer),
        ("mmseg.apis.inference", adapter.patch_init_model),
        ("mmdet.apis.inference", adapter.patch_init_model),
    ):
        if name in sys.modules:
            action(sys.modules[name])
        else:
            sys.meta_path.insert(0, _AfterImport(name, action))
