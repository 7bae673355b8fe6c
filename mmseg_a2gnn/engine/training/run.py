"""``train`` and ``predict``, for the command and for Python alike."""

from __future__ import annotations

import io
import logging
import math
import re
import sys
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from mmengine.config import Config
from mmengine.hooks import Hook
from mmengine.runner import Runner

from ...labeling.recipes import recipe_folder
from ...models import store
from ...output.folder import OutputFolder
from ...utils.console import progress, say, warn
from ...utils.devices import limited_threads
from ...utils.errors import InputError
from ...utils.files import absolute
from ...utils.resources import usable_cores
from ..launch import protect_source, read_config
from ..prediction.run import predict as predict_with
from .history import History, describe
from .plan import BACKBONES, MODELS
from .prepare import Request, labels_fingerprint, prepare
from .weights import SUFFIXES
from .work_folder import WorkFolder

#: mmengine's warnings that ask nothing of the user.
_ROUTINE = re.compile("deprecated|requires_grad=False|Advance dataloader|dataset metainfo")


def train(
    out: str | Path,
    model: str,
    work_dir: str | Path,
    *,
    backbone: str | None = None,
    iters: int | None = None,
    val: str | Path | None = None,
    weights: str | Path | None = None,
    plan_for: str | None = None,
    write_only: bool = False,
) -> dict[str, float]:
    """Train a stock model on the labels in ``out``, as ``a2gnn train`` does.

    Returns the best checkpoint's scores by name, in percent; none with ``write_only``.

    Args:
        out: A folder that labelling made.
        model: ``deeplabv3``, ``pspnet`` or ``mask_rcnn``.
        work_dir: For the config, the checkpoints and the page. A run that is there goes on.
        backbone: ``resnet18``, ``resnet50`` or ``resnet101``. By default the first on a CPU, and
            the second on a GPU.
        iters: The length of the schedule. By default it follows from the data.
        val: Human masks, for a true score.
        weights: The backbone's: a file, a model of the hub, or ``none``. By default timm's.
        plan_for: ``cpu`` or ``gpu``: what to size the run for. By default, this machine.
        write_only: Write the config, and do not train.
    """
    for name, value, choices in (
        ("model", model, MODELS),
        ("backbone", backbone or "resnet18", BACKBONES),
        ("plan_for", plan_for or "cpu", ("cpu", "gpu")),
    ):
        if value not in choices:
            raise InputError(f"`{name}` is {value!r}. Choose one of {', '.join(choices)}.")
    if iters is not None and not (isinstance(iters, int) and iters > 0):
        raise InputError(f"--iters is {iters!r}. Give a whole number, 1 or more.")
    truth, source = str(absolute(val)) if val else None, _source(weights) if weights else None
    request = Request(str(absolute(out)), model, backbone, iters, truth, source, plan_for)
    labels, folder = OutputFolder(out), WorkFolder(work_dir)
    manifest = labels.finished_manifest()
    folder.check_is_ours()
    if folder.path == absolute(out):
        raise InputError(f"--work-dir: {folder.path} holds the labels. Name a new folder.")
    if not write_only:
        require_stack("mmdet" if model == "mask_rcnn" else "mmseg")
    with folder.locked():
        if folder.is_disposable():
            prepare(request, folder, plan_for == "gpu" if plan_for else torch.cuda.is_available())
            say(f"Wrote {folder.config}")
        else:
            _continue(request, folder)
            if folder.record()["labels"] != labels_fingerprint(labels, manifest):
                warn(
                    f"The labels in {labels.path} have changed. This run keeps those that it began "
                    "with; to train on the new ones, name another --work-dir."
                )
        return {} if write_only else _run(folder)


def _source(weights: str | Path) -> str:
    if weights == "none" or store.is_on_hub(weights) and Path(weights).suffix not in SUFFIXES:
        return str(weights)
    if not absolute(weights).exists():
        raise InputError(f"--weights: {weights} does not exist. Name a file, or OWNER/NAME.")
    return str(absolute(weights))


def _continue(request: Request, folder: WorkFolder) -> None:
    """Refuse options that the folder's config was not written for. Only its length may change."""
    if not (record := folder.record()):
        raise InputError(f"{folder.path} has lost its config.py. Name a new --work-dir.")
    for name, value in asdict(request).items():
        if name != "iters" and value not in (None, record[name]):
            flag = "OUT" if name == "out" else f"--{name.replace('_', '-')}"
            raise InputError(
                f"{folder.path} holds a run with {flag} {record[name] or 'left out'}, and not "
                f"{value}. Give the same again to go on with it, or name another --work-dir."
            )
    if request.iters not in (None, record["iters"]):
        folder.set_iters(request.iters or 0)
    say(f"Using {folder.config} as it is")


@contextmanager
def _no_warnings() -> Iterator[None]:
    """Python's, which here are of the deprecated calls that OpenMMLab's own code makes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def require_stack(library: str) -> None:
    """Refuse, with the remedy, unless ``library`` and mmcv's compiled ops can be imported."""
    script = recipe_folder().parents[2] / "tools/build_mmcv.py"
    try:
        with _no_warnings():
            import_module("mmcv.ops")
            import_module(f"{library}.models")
    except (ImportError, AssertionError) as error:  # they assert mmcv's version
        raise InputError(
            f"This needs {library}, and mmcv with its compiled ops ({error}). Install the `train` "
            "extra from where you installed this package, and then build mmcv, which takes a few "
            f'minutes:\n    pip install "PATH[train]"\n    {sys.executable} {script}'
        ) from error


class _Progress(Hook):
    """A bar with the time left, and a line for each validation, in place of mmengine's log."""

    priority = "LOW"

    def before_train(self, runner: Any) -> None:
        self.bar = progress("Training", runner.max_iters, runner.iter)
        self.bar.smoothing = 0  # the mean pace takes in the pauses to validate

    def after_train_iter(self, runner: Any, *args: Any, **kwargs: Any) -> None:
        self.bar.update()

    def after_val_epoch(self, runner: Any, metrics: Any = None) -> None:
        scores = {k.rpartition("/")[2]: v for k, v in metrics.items() if isinstance(v, float)}
        line = ", ".join(f"{describe(key)[0]} {value:.1f}" for key, value in scores.items())
        say(f"iteration {runner.iter}: {line}")

    def after_train(self, runner: Any) -> None:
        self.bar.close()


def _run(folder: WorkFolder) -> dict[str, float]:
    config = read_config(folder.config, dict(work_dir=str(folder.path), launcher="none"))
    history, total = History.load(folder.path), config.train_cfg.get("max_iters", math.inf)
    if history.best and history.scores and history.scores[-1]["iter"] >= total:
        say(f"This run has finished its {total} iterations. A larger --iters goes on with it.")
        return history.best["scores"]
    done, latest = folder.latest() or (0, None)
    config.resume = bool(latest)
    if latest:
        say(f"Resuming at iteration {done}")
        config.load_from, config.model.backbone.init_cfg = str(latest), None
    elif history.best:
        raise InputError(
            f"{folder.path} has no whole iter_N.pth to resume from, and a fresh start would "
            f"replace {history.best['checkpoint']}. Name another --work-dir."
        )
    protect_source(config, folder.config)
    # mmengine finds these by name, and would hand a second run in this process the first one's.
    config.experiment_name = config.visualizer.name = f"a2gnn_{uuid.uuid4().hex[:8]}"
    with limited_threads(usable_cores()), _built(config) as runner:
        runner.register_hook(_Progress())
        runner.train()
    return History.load(folder.path).best.get("scores", {})


@contextmanager
def _built(config: Config) -> Iterator[Runner]:
    """A runner whose log goes to its file alone, but for warnings."""
    with redirect_stdout(sink := io.StringIO()), _no_warnings():
        runner = Runner.from_cfg(config)
        for handler in runner.logger.handlers:
            if getattr(handler, "stream", None) is sink:
                handler.setStream(sys.stderr)
                handler.setLevel(logging.WARNING)
                handler.addFilter(lambda record: not _ROUTINE.search(record.getMessage()))
        yield runner


def predict(
    work_dir: str | Path,
    images: str | Path | Sequence[str | Path],
    out: str | Path,
    *,
    tile: int | None = None,
    device: str | None = None,
    score_thr: float = 0.3,
    ids: str | Path | None = None,
    skip_bad: bool = False,
) -> Path:
    """Predict with the best checkpoint of ``train``, as ``a2gnn predict`` does. Returns ``out``.

    Args:
        work_dir: The folder that ``train`` wrote.
        images: Image files, or folders of them.
        out: For ``masks/``, ``overlays/`` and a detector's ``results.json``.
        tile: The side of a tile in pixels, or 0 for whole images. By default the config's.
        device: By default a GPU if there is one.
        score_thr: The lowest score of a detection in the masks and overlays.
        ids: A COCO file whose ids the results should have.
        skip_bad: Leave out damaged images, and list them.
    """
    folder, out = WorkFolder(work_dir), absolute(out)
    checkpoint = folder.best()
    require_stack("mmdet" if folder.record().get("model") == "mask_rcnn" else "mmseg")
    images = [images] if isinstance(images, str | Path) else images
    options: dict[str, Any] = dict(device=device, score_thr=score_thr, skip_bad=skip_bad, tile=tile)
    with redirect_stdout(sys.stderr), limited_threads(usable_cores()), _no_warnings():
        config = read_config(folder.config, {})
        predict_with(
            config, str(checkpoint), images, out, ids=absolute(ids) if ids else None, **options
        )
    return out
