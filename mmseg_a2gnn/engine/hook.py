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

from ..labeling.recipes import load_recipe
from ..structures import InputOptions
from ..utils.devices import choose_device
from ..utils.dist import join_team
from ..utils.errors import InputError
from . import dataset  # noqa: F401  (registers A2GNNDataset)
from .checks.classes import check_order
from .dataset_tree import find_leaves
from .job import META_KEY, Job
from .label_provider import Request
from .loading import LOADER_KEY, load_as_labelled
from .patches import add_before_train_data_point


@contextmanager
def _random_state_kept(device: torch.device) -> Iterator[None]:
    python, numpy = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[device.index] if device.type == "cuda" else []):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)


def _classes(metainfo: Any) -> Sequence[str] | None:
    names = metainfo.get("classes") if isinstance(metainfo, Mapping) else None
    return names if isinstance(names, list | tuple) else None


def _our_hooks(runner: Any) -> list[A2GNNPseudoLabelHook]:
    return [hook for hook in runner.hooks if isinstance(hook, A2GNNPseudoLabelHook)]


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
    ) -> None:
        self._input = InputOptions.among(locals())
        self.data, self.out, self.split = data, out, split
        self.skip_bad, self.update, self.device = skip_bad, update, device
        self._own_loader = False  # the model learns from images as labelling reads them
        self._recipe = config, cfg_options, supervision
        self._settings: dict[str, Any] = dict(device=device, seed=seed, amp=amp, workers=workers)
        self._frozen: Path | None = None
        self._loader: Any = None  # the runner's, once it reads `_frozen`
        self._learned: Sequence[str] | None = None  # the classes of the model's weights
        add_before_train_data_point()

    def _request(self) -> Request:
        out = Path(self.out).expanduser().absolute()
        options = replace(self._input, split=self.split, skip_bad=self.skip_bad)
        recipe = load_recipe(*self._recipe)
        return Request(self.data, out, options, recipe, self._settings, self.update)

    def before_train_data(self, runner: Any) -> None:
        """The first of a runner's hooks works for all, since their data sets may share wrappers."""
        if self._loader is runner._train_dataloader:
            return
        hooks, device = _our_hooks(runner), choose_device(self.device)
        with _random_state_kept(device), join_team(device) as team:
            job = Job(runner, team)
            frozen = job.prepare([hook._request() for hook in hooks])
        for hook, labels in zip(hooks, frozen, strict=True):
            hook._frozen, hook._loader = labels.folder, runner._train_dataloader
            hook._own_loader = job.own_loader

    def before_train(self, runner: Any) -> None:
        if self._frozen is None:
            raise InputError(
                "The training loop was built without A2GNNPseudoLabelHook, so nothing has been "
                "labelled. List the hook in `custom_hooks`, and give `train_cfg` as a dict."
            )

    def before_save_checkpoint(self, runner: Any, checkpoint: dict[str, Any]) -> None:
        if self._frozen:
            folders = [str(hook._frozen) for hook in _our_hooks(runner)]
            checkpoint.setdefault("meta", {})[META_KEY] = folders
            checkpoint["meta"][LOADER_KEY] = self._own_loader

    def after_load_checkpoint(self, runner: Any, checkpoint: dict[str, Any]) -> None:
        self._learned = _classes((checkpoint.get("meta") or {}).get("dataset_meta"))
        if self._frozen is None:
            self._own_loader = bool((checkpoint.get("meta") or {}).get(LOADER_KEY))

    def after_train(self, runner: Any) -> None:
        self._learned = _classes(getattr(runner.train_dataloader.dataset, "metainfo", None))

    def before_val(self, runner: Any) -> None:
        if self._own_loader:
            load_as_labelled(runner.val_loop.dataloader)
        if self._frozen is None:  # otherwise it was checked before labelling
            self._check_truth(runner, "val")

    def before_test(self, runner: Any) -> None:
        if self._own_loader:
            load_as_labelled(runner.test_loop.dataloader)
        self._check_truth(runner, "test")

    def _check_truth(self, runner: Any, mode: str) -> None:
        if self._learned:
            loader, evaluator = f"{mode}_dataloader", f"{mode}_evaluator"
            leaves = list(find_leaves(getattr(runner, f"_{loader}"), loader))
            metrics = evaluator, getattr(runner, f"_{evaluator}")
            check_order(self._learned, leaves, metrics, whole=False)
