"""The hook that keeps a run's best checkpoint and its page."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from mmengine.dist import broadcast_object_list, master_only
from mmengine.hooks import Hook
from mmengine.registry import HOOKS

from ...data.images.stretching import ROBUST
from ...utils.errors import InputError
from ...utils.files import TEMPORARY_PREFIX
from ..loading import ImageLoading
from .history import History
from .metric import PER_CLASS, PREFIX, CocoFile
from .page import comparison, write_page

_PICTURES, _LOSS_POINTS = 8, 100


@HOOKS.register_module()
class TrainingReportHook(Hook):
    """Keeps ``best_iter_N.pth``, ``scores.json`` and ``index.html`` in the work folder.

    It also lets a resumed run follow the config's schedule as it is now, and stops one whose loss
    is no longer finite. The training loop must count iterations.

    Args:
        best: The score, higher being better, that chooses the best checkpoint. With None, it is
            the last one that was validated.
        labels: The COCO file of the validation images, whose masks the page shows.
        stretch: The rule for deep images, which the checkpoints record.
    """

    priority = "LOWEST"

    def __init__(self, best: str | None, labels: str | None = None, stretch: str = ROBUST) -> None:
        self.best, self.labels, self.stretch = best, labels, stretch
        self._history: History | None = None  # None outside training
        self._losses: list[float] = []
        self._pictures: list[list[str]] = []

    def before_save_checkpoint(self, runner: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["meta"].update(ImageLoading(False, self.stretch).to_meta())

    def after_load_checkpoint(self, runner: Any, checkpoint: dict[str, Any]) -> None:
        """The saved schedulers would keep the old length, and go on at a learning rate of 0."""
        if not (runner.cfg.get("resume") and "optimizer" in checkpoint):
            return
        schedulers = runner.param_schedulers
        if not (isinstance(schedulers, list) and schedulers):
            return
        if any(isinstance(each, dict) or each.by_epoch for each in schedulers):  # dicts, in a test
            return
        checkpoint.pop("param_schedulers", None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that they step before the optimizer does
            for _ in range(checkpoint["meta"]["iter"]):
                for scheduler in schedulers:
                    scheduler.step()
        checkpoint["optimizer"]["param_groups"] = runner.optim_wrapper.state_dict()["param_groups"]

    def before_train(self, runner: Any) -> None:
        shared = [History.load(Path(runner.work_dir), until=runner.iter)]
        broadcast_object_list(shared)
        self._history = history = shared[0]
        done = runner.iter
        was_due = done and (done % runner.train_loop.val_interval == 0 or done >= runner.max_iters)
        is_scored = history.best and done in [row["iter"] for row in history.scores]
        if was_due and not is_scored and runner.val_loop:  # it was stopped while it validated
            runner.val_loop.run()

    def after_train(self, runner: Any) -> None:
        self._history = None

    def after_train_iter(
        self, runner: Any, batch_idx: int, data_batch: Any = None, outputs: Any = None
    ) -> None:
        self._losses.append(loss := float(outputs["loss"].detach()))
        if not math.isfinite(loss):
            raise InputError(
                f"The loss is {loss} at iteration {runner.iter + 1}. Lower `lr` in the config."
            )
        every = max(runner.max_iters // _LOSS_POINTS, 1)
        if self._history and self.every_n_train_iters(runner, every):
            self._history.losses.append([runner.iter + 1, float(np.mean(self._losses))])
            self._losses.clear()

    def before_val_epoch(self, runner: Any) -> None:
        self._pictures = []

    @master_only
    def after_val_iter(
        self, runner: Any, batch_idx: int, data_batch: Any = None, outputs: Sequence[Any] = ()
    ) -> None:
        every = math.ceil(len(runner.val_dataloader) / _PICTURES)
        is_due = self._history and self.labels and batch_idx % every == 0
        if is_due and (image := self._file.image(outputs[0].img_path)):
            self._pictures.append(comparison(outputs[0].cpu(), self._file, image, self.stretch))

    @cached_property
    def _file(self) -> CocoFile:
        return CocoFile(str(self.labels))

    @master_only
    def after_val_epoch(self, runner: Any, metrics: Any = None) -> None:
        if not (history := self._history):
            return
        found = {name.removeprefix(f"{PREFIX}/"): value for name, value in metrics.items()}
        scores = {name: float(value) for name, value in found.items() if isinstance(value, Real)}
        if self.best and self.best not in scores:
            raise InputError(
                f"Validation gave no `{self.best}`. Set TrainingReportHook's `best` to one of "
                f"{list(scores)}."
            )
        history.scores.append(dict(scores, iter=runner.iter))
        folder, earlier = Path(runner.work_dir), history.best.get("scores", {})
        if not self.best or scores[self.best] >= earlier.get(self.best, -math.inf):
            history.best = dict(iter=runner.iter, chosen_by=self.best, scores=scores)
            history.best.update(per_class=found.get(PER_CLASS, {}), pictures=self._pictures)
            history.best["checkpoint"] = self._save(runner)
        history.save(folder)
        for path in folder.glob("best_iter_*.pth"):
            if path.name != history.best["checkpoint"] and path.stem[10:].isdigit():
                path.unlink()
        write_page(folder, history)

    def _save(self, runner: Any) -> str:
        name, partial = f"best_iter_{runner.iter}.pth", f"{TEMPORARY_PREFIX}best"
        lean = dict(save_optimizer=False, save_param_scheduler=False, by_epoch=False)
        runner.save_checkpoint(runner.work_dir, partial, meta=dict(iter=runner.iter), **lean)
        Path(runner.work_dir, partial).replace(Path(runner.work_dir, name))
        return name
