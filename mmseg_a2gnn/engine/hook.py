"""The hook that labels a training set before training reads it."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from mmengine.hooks import Hook
from mmengine.model import is_model_wrapper
from mmengine.registry import HOOKS

from ..annotations.dataset import read_dataset
from ..annotations.problems import report_problems
from ..errors import InputError
from ..labeling.labeler import PseudoLabeler
from ..labeling.recipes import load_recipe
from ..runtime.compute import choose_device
from ..runtime.team import join_team
from . import agreement
from .patches import add_before_train_data_point, allow_logging_types


@contextmanager
def _random_state_kept(device: torch.device) -> Iterator[None]:
    python, numpy = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[device.index] if device.type == "cuda" else []):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)


@HOOKS.register_module()
class A2GNNPseudoLabelHook(Hook):
    """Runs ``a2gnn label``, on all ranks, before the training set is built.

    The arguments are that command's. Without ``split``, an mmseg data set's own list of ids is
    used. Labels that are up to date are reused, and testing labels nothing.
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
    ) -> None:
        self.data, self.out, self.split = data, out, split
        self.skip_bad, self.update, self.device = skip_bad, update, device
        self._input = dict(images=images, classes=classes, weak=weak, saliency=saliency, exif=exif)
        self._recipe = config, cfg_options, supervision
        self._settings: dict[str, Any] = dict(device=device, seed=seed, amp=amp, workers=workers)
        add_before_train_data_point()

    def before_run(self, runner: Any) -> None:
        allow_logging_types(runner)

    def before_train_data(self, runner: Any) -> None:
        model = runner.model.module if is_model_wrapper(runner.model) else runner.model
        recipe, device = load_recipe(*self._recipe), choose_device(self.device)
        if not recipe["instances"] and hasattr(model, "with_bbox"):
            raise InputError(
                f"Labels of the kind `{recipe['supervision']}` tell no instances apart, so they "
                f"cannot train {type(model).__name__}. Use boxes, or an mmseg model."
            )
        every = list(agreement.leaf_datasets(runner._train_dataloader))
        datasets = [d for d in every if agreement.reads_from(d, self.out)]
        if every and not datasets:
            runner.logger.warning(f"The training set reads nothing in {self.out}. Point it there.")
        datasets = datasets or every

        with _random_state_kept(device), join_team(device) as team:
            dataset = read_dataset(
                self.data,
                self.skip_bad,
                split=self.split or agreement.listed_split(datasets),
                supervision=recipe["supervision"],
                team=team,
                **self._input,
            )
            report_problems(dataset.problems)
            agreement.check_classes(dataset.classes, datasets, model)
            labeler = PseudoLabeler(recipe, **self._settings)
            with labeler.labelled(dataset, self.out, team, update=self.update, shared=True) as out:
                runner.logger.info(f"Pseudo labels for {len(dataset.samples)} images are in {out}")
