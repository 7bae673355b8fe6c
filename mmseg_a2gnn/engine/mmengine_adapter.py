"""All that patches mmengine, mmseg or mmdet, or is private to them. Check it at each new version.

``plugin.py`` needs this before mmengine and torch are imported, so functions import them.
The names that mmengine pickles into its files, private ones too, are listed in ``checkpoints.py``.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any

from ..utils.errors import InputError
from ..utils.files import config_folder


def _wrap(owner: Any, name: str, wrapper: Callable[..., Any]) -> None:
    """Make the function ``name`` of a class or module call ``wrapper(function, ...)``."""
    method = vars(owner)[name]
    function = getattr(method, "__func__", method)
    wrapped = functools.wraps(function)(lambda *args, **kwargs: wrapper(function, *args, **kwargs))
    is_bound = isinstance(method, classmethod | staticmethod)
    setattr(owner, name, type(method)(wrapped) if is_bound else wrapped)


def _wrap_once(instance: Any, name: str, wrapper: Callable[..., Any]) -> None:
    """Make the next call of this object's method ``name`` go to ``wrapper(method, ...)``."""

    def wrapped(*args: Any, **kwargs: Any) -> Any:
        del vars(instance)[name]
        return wrapper(getattr(instance, name), *args, **kwargs)

    vars(instance)[name] = wrapped


def patch_registry(register: Callable[[str], None], module: ModuleType) -> None:
    """Make a registry that lacks a name call ``register(name)``, and look once more.

    mmengine's own lazy ``locations`` do not serve: a look-up that starts in mmseg's or mmdet's
    registry reads the root's names without importing the root's locations.
    """

    def get(look_up: Any, registry: Any, key: str) -> Any:
        if (found := look_up(registry, key)) is not None:
            return found
        register(key)
        return look_up(registry, key)

    _wrap(module.Registry, "get", get)


def patch_config(module: ModuleType) -> None:
    """Let ``_base_`` name ``mmseg_a2gnn::PATH``. mmengine knows only OpenMMLab's own packages."""

    def locate(stock: Any, cfg_path: str, filename: str) -> Any:
        package, _, path = cfg_path.partition("::")
        if package == "mmseg_a2gnn" and path:
            return str(config_folder() / path), None
        return stock(cfg_path, filename)

    _wrap(module.Config, "_get_cfg_path", locate)


def patch_checkpoint_loader(module: ModuleType) -> None:
    """The runners, ``init_model``, ``init_detector`` and the inferencers all load through it."""

    def load_checkpoint(*args: Any, **kwargs: Any) -> Any:
        from .checkpoints import load_safely

        return load_safely(*args, **kwargs)

    _wrap(module.CheckpointLoader, "load_checkpoint", load_checkpoint)


def patch_inferencer(module: ModuleType) -> None:
    """Give an inferencer the image loader of its checkpoint, but never run the config in there.

    Checking that text would not do: a config of plain values can name any function as a type.
    """

    def init_model(init: Any, self: Any, cfg: Any, weights: Any, *args: Any, **kwargs: Any) -> Any:
        from .checkpoints import loads_weights_only
        from .stock_inference import inferencer_pipeline

        if not cfg and loads_weights_only():
            raise InputError(
                f"{weights}: the config inside a checkpoint is a Python program, so it is not run. "
                "Pass the config file as `model`; training leaves a copy in its work folder. For "
                "a checkpoint that you trust, you may set TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD=1."
            )
        loaded: list[Any] = [None]

        def load_weights(load: Any, model: Any, checkpoint: Any, *more: Any) -> Any:
            loaded[0] = checkpoint
            return load(model, checkpoint, *more)

        _wrap_once(self, "_load_weights_to_model", load_weights)
        _wrap_once(
            self, "_init_pipeline", lambda make, cfg: inferencer_pipeline(make, cfg, *loaded)
        )
        return init(self, cfg, weights, *args, **kwargs)

    _wrap(module.BaseInferencer, "_init_model", init_model)


def patch_init_model(module: ModuleType) -> None:
    """Give the model of ``init_model`` or ``init_detector`` the image loader of its checkpoint."""

    def load_checkpoint(load: Any, model: Any, *args: Any, **kwargs: Any) -> Any:
        from .stock_inference import model_config

        def finish(evaluate: Any) -> Any:
            if hasattr(model, "cfg"):
                model.cfg = model_config(model.cfg, checkpoint)
            return evaluate()

        checkpoint = load(model, *args, **kwargs)
        _wrap_once(model, "eval", finish)  # their last call, once they have set `model.cfg`
        return checkpoint

    _wrap(module, "load_checkpoint", load_checkpoint)


@functools.cache
def patch_runners() -> None:
    """Call ``hook.before_train_data(runner)``, on hooks that have it, before any data is read.

    A runner builds the data set, and starts its workers, in ``build_train_loop``, which comes
    before the first hook point. Merely reading ``runner.iter`` calls that too, as the visualisers
    do. So while ``test`` or ``val`` runs, the runner has no training loop to build. A run without
    such a hook is not changed.
    """
    from mmengine.runner import FlexibleRunner, Runner

    for runner in Runner, FlexibleRunner:
        _wrap(runner, "build_train_loop", _build_train_loop)
        _wrap(runner, "val", _without_train_loop)
        _wrap(runner, "test", _without_train_loop)


def _data_hooks(runner: Any) -> list[Any]:
    return [hook for hook in runner.hooks if hasattr(hook, "before_train_data")]


def _build_train_loop(build: Any, runner: Any, loop: Any) -> Any:
    if isinstance(loop, dict):  # otherwise it has been built already
        for hook in _data_hooks(runner):
            hook.before_train_data(runner)
    return build(runner, loop)


def _without_train_loop(evaluate: Any, runner: Any, *args: Any, **kwargs: Any) -> Any:
    if not (isinstance(runner._train_loop, dict) and _data_hooks(runner)):
        return evaluate(runner, *args, **kwargs)
    kept = runner._train_loop, runner._resume, runner._load_from
    # Resuming needs the training loop, and testing needs only the weights.
    runner._load_from = resumed_checkpoint(runner) or runner._load_from
    runner._train_loop, runner._resume, loaded = None, False, runner._has_loaded
    try:
        return evaluate(runner, *args, **kwargs)
    finally:
        runner._train_loop, runner._resume, runner._load_from = kept
        if runner._resume:
            runner._has_loaded = loaded


def resumed_checkpoint(runner: Any) -> str | None:
    """The checkpoint that the runner is going to resume from, if any."""
    from mmengine.runner import find_latest_checkpoint

    if runner._resume and not isinstance(runner._resume, str):  # FlexibleRunner takes a path
        return runner._load_from or find_latest_checkpoint(runner.work_dir)
    return runner._resume or None


def runner_part(runner: Any, name: str) -> Any:
    """A data loader, loop or evaluator as it was given. The public property would build it."""
    return getattr(runner, f"_{name}")


def set_runner_part(runner: Any, name: str, value: Any) -> None:
    setattr(runner, f"_{name}", value)


def set_config_filename(config: Any, filename: str) -> None:
    vars(config)["_filename"] = filename


def is_loaded(dataset: Any) -> bool:
    return bool(dataset._fully_initialized)


def reload_dataset(dataset: Any, **overrides: Any) -> None:
    """Load a ``BaseDataset`` anew, with other attributes or methods until it is loaded."""
    own = {name: value for name, value in vars(dataset).items() if name in overrides}
    vars(dataset).update(overrides, _fully_initialized=False)
    try:
        dataset.full_init()
    finally:  # workers may have to pickle it
        for name in overrides:
            delattr(dataset, name)
        vars(dataset).update(own)
