"""The hook that labels a training set before training reads it."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine.hooks import Hook
from mmengine.registry import HOOKS

from ..labeling.choice import HOOK, Request, choose_recipe
from ..structures import InputOptions
from ..utils.console import Listener, listening
from ..utils.devices import choose_device
from ..utils.dist import join_team
from ..utils.errors import InputError
from . import dataset  # noqa: F401  (registers A2GNNDataset)
from .checks.classes import check_order
from .dataset_tree import class_names, find_leaves, setting
from .job import Job
from .loading import ImageLoading
from .mmengine_adapter import patch_runners, runner_part


@contextmanager
def _random_state_kept(device: torch.device) -> Iterator[None]:
    python, numpy = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[device.index] if device.type == "cuda" else []):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)


def _log_of(runner: Any) -> Listener:
    def log_loss(title: str, step: int, loss: float) -> None:
        runner.logger.info(f"Labelling ({title}) [{step}]  loss: {loss:.4f}")
        runner.visualizer.add_scalar(f"a2gnn/{title.replace(' ', '_')}/loss", loss, step)

    return Listener(runner.logger.warning, log_loss)


@HOOKS.register_module()
class A2GNNPseudoLabelHook(Hook):
    """Runs ``a2gnn label``, on all ranks, and gives the labels to the data sets that read ``out``.

    The arguments are that command's. Without ``split``, the mmseg data sets' own lists of ids are
    used. A config that would not bring each image to the model with its own mask and classes is
    refused before labelling. The job trains on a copy of the labels, in its ``work_dir``. Labels
    that are up to date are reused, and testing labels nothing.
    """

    def __init__(
        self,
        data: str,
        out: str,
        images: str | None = None,
        split: str | None = None,
        classes: str | Sequence[str] | None = None,
        skip_bad: bool = False,
        supervision: str | None = None,
        weak: str | Sequence[str] | None = None,
        saliency: str | None = None,
        exif: str = "auto",
        config: str | Mapping[str, Any] | None = None,
        cfg_options: Mapping[str, Any] | None = None,
        device: str | None = None,
        seed: int = 0,
        update: bool = False,
        amp: bool = False,
        workers: int | None = None,
        encoding: str | None = None,
        masks: str | None = None,
        background: int | str | None = None,
        unlabelled: int | None = None,
        force: bool = False,
    ) -> None:
        self._input = InputOptions.among(locals())
        self.data, self.out, self.split = data, out, split
        self.skip_bad, self.update, self.force, self.device = skip_bad, update, force, device
        self._request = Request(config, cfg_options, supervision)
        self._settings: dict[str, Any] = dict(device=device, seed=seed, amp=amp, workers=workers)
        self._meta: dict[str, Any] = {}  # for checkpoints; empty until the job is prepared
        self._loader: Any = None  # the runner's, once it reads the labels
        self._loading: ImageLoading | None = None  # that of the model's weights
        self._learned: Sequence[str] | None = None  # the classes of the model's weights
        patch_runners()

    def before_train_data(self, runner: Any) -> None:
        """The first of a runner's hooks works for all, since their data sets may share wrappers."""
        if self._loader is runner_part(runner, "train_dataloader"):
            return
        hooks = [hook for hook in runner.hooks if isinstance(hook, A2GNNPseudoLabelHook)]
        device = choose_device(self.device)
        with _random_state_kept(device), join_team(device) as team, listening(_log_of(runner)):
            outs = [Path(hook.out).expanduser().absolute() for hook in hooks]
            job = Job(runner, team, outs)
            for hook, out in zip(hooks, outs, strict=True):
                choice = choose_recipe(hook._request, out, HOOK, team)
                options = replace(hook._input, split=hook.split, skip_bad=hook.skip_bad)
                job.add(hook.data, out, options, choice, hook.update, hook.force, **hook._settings)
            meta = job.prepare()
        for hook in hooks:
            hook._meta, hook._loading = meta, ImageLoading.of_checkpoint(dict(meta=meta))
            hook._loader = runner_part(runner, "train_dataloader")

    def before_train(self, runner: Any) -> None:
        if not self._meta:
            raise InputError(
                "The training loop was built without A2GNNPseudoLabelHook, so nothing has been "
                "labelled. List the hook in `custom_hooks`, and give `train_cfg` as a dict."
            )

    def before_save_checkpoint(self, runner: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint.setdefault("meta", {}).update(self._meta)

    def after_load_checkpoint(self, runner: Any, checkpoint: dict[str, Any]) -> None:
        meta = checkpoint.get("meta") or {}
        self._learned = class_names(meta.get("dataset_meta"))
        if not self._meta:
            self._loading = ImageLoading.of_checkpoint(checkpoint)

    def after_train(self, runner: Any) -> None:
        self._learned = class_names(setting(runner.train_dataloader.dataset, "metainfo"))

    def before_val(self, runner: Any) -> None:
        self._before_scoring(runner, "val")

    def before_test(self, runner: Any) -> None:
        self._before_scoring(runner, "test")

    def _before_scoring(self, runner: Any, mode: str) -> None:
        loader, evaluator = f"{mode}_dataloader", f"{mode}_evaluator"
        if self._loading:
            self._loading.apply(getattr(runner, loader))
        checked = mode == "val" and self._meta  # before labelling
        if self._learned and not checked:
            leaves = list(find_leaves(runner_part(runner, loader), loader))
            metrics = evaluator, runner_part(runner, evaluator)
            check_order(self._learned, leaves, metrics, whole=False)
