"""Getting a training job ready: read, refuse what would go wrong, label, and feed its data sets."""

from __future__ import annotations

import copy
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmengine.model import is_model_wrapper
from mmengine.registry import DATASETS, MODELS
from mmengine.runner.checkpoint import CheckpointLoader

from ..labeling.labeler import PseudoLabeler
from ..structures import Sample
from ..structures.rle import rle_area
from ..utils.dist import Team
from ..utils.errors import InputError
from .checks import classes as agreement
from .checks.dry_run import rehearse
from .dataset_adapter import INSTANCES, label_key, repointed, with_bitmaps
from .dataset_tree import Leaf, blamed_on, find_leaves, with_leaves
from .label_provider import Request, Supply, listed_split, unread_error
from .loading import load_as_labelled
from .patches import resumed_checkpoint
from .snapshot import FOLDER, Labels, find_frozen

#: In a checkpoint's ``meta``: for each hook, the folder of the labels that it was trained on.
META_KEY = "a2gnn_labels"
_TRAIN, _VAL = "train_dataloader", "val_dataloader"


def _model(runner: Any) -> Any:
    if isinstance(runner.model, Mapping):  # FlexibleRunner builds its own later
        return MODELS.build(copy.deepcopy(runner.model))
    return runner.model.module if is_model_wrapper(runner.model) else runner.model


def _recorded_labels(checkpoint: str | None) -> list[str]:
    if not checkpoint or Path(checkpoint).is_dir():
        return []
    meta = CheckpointLoader.load_checkpoint(checkpoint, map_location="cpu").get("meta") or {}
    return list(meta.get(META_KEY) or [])


def _reads(leaf: Leaf, out: Path) -> bool:
    try:
        return leaf.reads(out)
    except InputError:
        if leaf.trains:
            raise
        return False  # a broken validation set is for the runner to report, if it comes to that


def _is_for_detection(model: Any, leaves: Sequence[Leaf]) -> bool:
    return hasattr(model, "with_bbox") or any("data_prefix.img" in leaf.paths() for leaf in leaves)


def _has_void(sample: Sample) -> bool:
    return bool(sample.crowds or (sample.given and rle_area(sample.given.void)))


class Job:
    """Nothing is labelled until every hook's labels are known to reach the model."""

    def __init__(self, runner: Any, team: Team) -> None:
        self.runner, self.team, self.model = runner, team, _model(runner)
        self.own_loader = False
        self.folder = Path(runner.work_dir).absolute() / FOLDER
        self.loaders = {_TRAIN: with_bitmaps(runner._train_dataloader)}
        if isinstance(runner._val_loop, dict):
            self.loaders[_VAL] = with_bitmaps(runner._val_dataloader)
        self.leaves = [leaf for key, x in self.loaders.items() for leaf in find_leaves(x, key)]

    def prepare(self, requests: Sequence[Request]) -> list[Labels]:
        """Afterwards, the runner's data loaders read the copies that are returned."""
        supplies = [self._read(request) for request in requests]
        ours = [leaf for supply in supplies for leaf in supply.leaves]
        if len(set(ours)) < len(ours):
            raise InputError("Two hooks have the same `out`. Give each a folder of its own.")
        self.own_loader = any(s.unusual for supply in supplies for s in supply.dataset.samples)
        if self.own_loader:
            self.runner.logger.info("Images are loaded by LoadImageAsLabelled, as for labelling.")
            load_as_labelled(list(self.loaders.values()))
        self._resume(supplies)
        self._rehearse(supplies)
        self.team.exchange()

        runner, frozen = self.runner, []
        datasets: dict[str, Any] = {}
        for supply in supplies:
            frozen.append(labels := supply.label(self.team, self.folder))
            datasets |= supply.datasets(labels)
            if isinstance(runner._val_evaluator, dict | list):
                runner._val_evaluator = repointed(runner._val_evaluator, supply.out, labels)
            count = len(labels.samples)
            runner.logger.info(f"Pseudo labels for {count} images are in {labels.folder}")
        for key, loader in self.loaders.items():
            setattr(runner, f"_{key}", with_leaves(loader, key, datasets))
        for hook in runner.hooks:
            if hasattr(hook, "switch_pipeline"):  # RTMDet's, for its last epochs
                hook.switch_pipeline = with_bitmaps(hook.switch_pipeline)
                load_as_labelled(hook.switch_pipeline if self.own_loader else None)
        return frozen

    def _read(self, request: Request) -> Supply:
        """Read one hook's input, and compare its classes with the config's."""
        out, recipe = request.out, request.recipe
        training = [leaf for leaf in self.leaves if leaf.trains]
        ours = [leaf for leaf in self.leaves if _reads(leaf, out)]
        keys = {label_key(leaf, out) for leaf in ours} - {None}
        detector = INSTANCES in keys if keys else _is_for_detection(self.model, training)
        if detector and not recipe["instances"]:
            raise InputError(
                f"Labels of the kind `{recipe['supervision']}` tell no instances apart, so they "
                f"cannot train {type(self.model).__name__}. Use boxes, or an mmseg model."
            )
        labeler = PseudoLabeler(recipe, **request.settings)
        split = request.options.split or listed_split(ours or training, self.folder)
        dataset = labeler.read(request.data, replace(request.options, split=split), self.team)

        classes = agreement.check_classes(dataset.classes, ours or training, detector)
        ignores = recipe["ignore_below"] or any(map(_has_void, dataset.samples))
        agreement.check_heads(classes, self.model, bool(ignores) or classes != dataset.classes)
        if not any(leaf.trains for leaf in ours):
            raise unread_error(training, out, detector)
        return Supply(request, labeler, dataset, classes, ours)

    def _resume(self, supplies: Sequence[Supply]) -> None:
        checkpoint = resumed_checkpoint(self.runner)
        recorded = self.team.on_first(lambda: _recorded_labels(checkpoint))
        parents = [self.folder, Path(checkpoint or "").absolute().parent / FOLDER]
        for supply, name in zip(supplies, recorded, strict=False):
            if all(self.team.exchange(folder := find_frozen(name, parents))) and folder:
                supply.resume(folder)
            else:
                self.runner.logger.warning(
                    f"The labels that this job began with are no longer in {name}, so it goes on "
                    f"with those of {supply.out}, which may differ."
                )

    def _rehearse(self, supplies: Sequence[Supply]) -> None:
        ours = [leaf for supply in supplies for leaf in supply.leaves]
        others = [leaf for leaf in self.leaves if leaf not in ours]
        evaluator = "val_evaluator", self.runner._val_evaluator
        outs = [supply.out for supply in supplies]
        built: dict[str, Any] = {}
        self.team.on_first(
            lambda: agreement.check_order(supplies[0].classes, others, evaluator, outs)
        )
        with tempfile.TemporaryDirectory() as scratch:
            for number, supply in enumerate(supplies):
                dataset, resumed = supply.dataset, supply.labels
                samples = resumed.samples if resumed else dataset.samples
                labels = Labels(Path(scratch, str(number)), dataset.classes, samples)
                lenient = bool(resumed or supply.request.options.skip_bad)
                built |= rehearse(supply.leaves, supply.out, labels, dataset.category_ids, lenient)
        # Wrappers have demands of their own, such as one `metainfo` for all of their parts.
        loader = with_leaves(self.loaders[_TRAIN], _TRAIN, built)
        whole = loader.get("dataset") if isinstance(loader, Mapping) else None
        if isinstance(whole, Mapping) and all(leaf.key in built for leaf in ours):
            with blamed_on(f"{_TRAIN}.dataset"):
                DATASETS.build(copy.deepcopy(whole))
