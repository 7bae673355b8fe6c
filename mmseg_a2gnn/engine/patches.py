"""The hook's patches of mmengine's runners. They change no run that is without the hook."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from mmengine.runner import FlexibleRunner, Runner, find_latest_checkpoint


def _listeners(runner: Any) -> list[Any]:
    return [hook for hook in runner.hooks if hasattr(hook, "before_train_data")]


def resumed_checkpoint(runner: Any) -> str | None:
    """The checkpoint that the runner is going to resume from, if any."""
    if isinstance(runner._resume, str):
        return runner._resume
    if not runner._resume:
        return None
    return runner._load_from or find_latest_checkpoint(runner.work_dir)


def _announcing(build: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(build)
    def build_train_loop(runner: Any, loop: Any) -> Any:
        if isinstance(loop, dict):  # otherwise it has been built already
            for hook in _listeners(runner):
                hook.before_train_data(runner)
        return build(runner, loop)

    return build_train_loop


def _without_training(evaluate: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(evaluate)
    def method(runner: Any, *args: Any, **kwargs: Any) -> Any:
        if not (isinstance(runner._train_loop, dict) and _listeners(runner)):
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

    return method


def add_before_train_data_point() -> None:
    """Call ``hook.before_train_data(runner)``, on hooks that have it, before any data is read.

    A runner builds the data set, and starts its workers, in ``build_train_loop``, which comes
    before the first hook point. Merely reading ``runner.iter`` calls that too, as the visualisers
    do. So while ``test`` or ``val`` runs, the runner has no training loop to build.
    """
    for runner in Runner, FlexibleRunner:
        if not getattr(runner.build_train_loop, "calls_before_train_data", False):
            runner.build_train_loop = _announcing(runner.build_train_loop)
            vars(runner.build_train_loop)["calls_before_train_data"] = True
            runner.test, runner.val = _without_training(runner.test), _without_training(runner.val)
