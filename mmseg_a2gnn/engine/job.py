"""Preparing a training job: read the input, check the config, label, and load the data sets."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmengine.model import is_model_wrapper
from mmengine.registry import DATASETS, MODELS
from mmengine.runner.checkpoint import CheckpointLoader

from ..labeling.labeler import PseudoLabeler
from ..labeling.recipes import Recipe
from ..structures import InputOptions, Sample
from ..structures.rle import rle_area
from ..utils.dist import Team
from ..utils.errors import InputError
from .checks.classes import check_classes, check_heads, check_order
from .checks.dry_run import dry_run
from .dataset_adapter import attach_labels, redirect_paths, unused_labels_error
from .dataset_tree import INSTANCES, explain_errors, find_leaves, replace_leaves, setting
from .label_provider import LabelProvider, split_of_id_lists
from .loading import LOADER_KEY, load_as_labelled, with_poly2mask
from .mmengine_adapter import resumed_checkpoint, runner_part, set_runner_part
from .snapshot import FOLDER, find_snapshot

#: In a checkpoint's ``meta``: for each hook, the folder of the labels that it was trained on.
META_KEY = "a2gnn_labels"
_TRAIN, _VAL, _EVALUATOR = "train_dataloader", "val_dataloader", "val_evaluator"


def _model(runner: Any) -> Any:
    if isinstance(runner.model, Mapping):  # FlexibleRunner builds its own later
        return MODELS.build(copy.deepcopy(runner.model))
    return runner.model.module if is_model_wrapper(runner.model) else runner.model


def _recorded_labels(checkpoint: str | None) -> list[str]:
    if not checkpoint or Path(checkpoint).is_dir():
        return []
    meta = CheckpointLoader.load_checkpoint(checkpoint, map_location="cpu").get("meta") or {}
    return list(meta.get(META_KEY) or [])


def _has_void(sample: Sample) -> bool:
    return bool(sample.crowds or (sample.given and rle_area(sample.given.void)))


class Job:
    """Takes each hook's input by ``add``, and then does all their work in ``prepare``.

    Nothing is labelled until every hook's labels are known to reach the model.
    """

    def __init__(self, runner: Any, team: Team) -> None:
        self.runner, self.team, self.model = runner, team, _model(runner)
        self.folder = Path(runner.work_dir).absolute() / FOLDER
        keys = [_TRAIN, _VAL] if isinstance(runner_part(runner, "val_loop"), dict) else [_TRAIN]
        self.loaders = {key: with_poly2mask(runner_part(runner, key)) for key in keys}
        self.evaluator = runner_part(runner, _EVALUATOR)
        self.leaves = [leaf for key in keys for leaf in find_leaves(self.loaders[key], key)]
        self.providers: list[LabelProvider] = []

    def add(
        self, data: str, out: Path, options: InputOptions, recipe: Recipe, update: bool, **more: Any
    ) -> None:
        """Read one hook's input, and check its classes. ``more`` is for ``PseudoLabeler``."""
        training = [leaf for leaf in self.leaves if leaf.trains]
        ours = [leaf for leaf in self.leaves if leaf.reads(out)]
        if keys := {leaf.label_key(out) for leaf in ours} - {None}:
            detector = INSTANCES in keys
        else:
            paths = [key for leaf in training for key in leaf.paths()]
            detector = hasattr(self.model, "with_bbox") or "data_prefix.img" in paths
        if detector and not recipe["instances"]:
            raise InputError(
                f"Labels of the kind `{recipe['supervision']}` tell no instances apart, so they "
                f"cannot train {type(self.model).__name__}. Use boxes, or an mmseg model."
            )
        labeler = PseudoLabeler(recipe, **more)
        split = options.split or split_of_id_lists(ours or training, self.folder)
        dataset = labeler.read(data, replace(options, split=split), self.team)

        classes = check_classes(dataset.classes, ours or training, detector)
        ignores = recipe["ignore_below"] or any(map(_has_void, dataset.samples))
        check_heads(classes, self.model, bool(ignores) or classes != dataset.classes)
        if not any(leaf.trains for leaf in ours):
            raise unused_labels_error(training, out, detector)
        if any(leaf in ours for other in self.providers for leaf in other.leaves):
            raise InputError("Two hooks have the same `out`. Give each a folder of its own.")
        provider = LabelProvider(labeler, dataset, out, ours, classes, update, options.skip_bad)
        self.providers.append(provider)

    def prepare(self) -> dict[str, Any]:
        """Label, and make the runner read the snapshots. Returns the ``meta`` for checkpoints."""
        runner = self.runner
        if own_loader := any(s.unusual for each in self.providers for s in each.dataset.samples):
            runner.logger.info("Images are loaded by LoadImageAsLabelled, as for labelling.")
            load_as_labelled(list(self.loaders.values()))
        self._resume()
        self._dry_run()
        self.team.exchange()

        folders, datasets = [], {}
        for provider in self.providers:
            labels = provider.label(self.team, self.folder)
            folders.append(str(labels.folder))
            datasets.update(attach_labels(provider.leaves, provider.out, labels))
            self.evaluator = redirect_paths(self.evaluator, provider.out, labels)
            count = len(labels.samples)
            runner.logger.info(f"Pseudo labels for {count} images are in {labels.folder}")
        set_runner_part(runner, _EVALUATOR, self.evaluator)
        for key, loader in self.loaders.items():
            set_runner_part(runner, key, replace_leaves(loader, key, datasets))
        for hook in runner.hooks:
            if hasattr(hook, "switch_pipeline"):  # RTMDet's, for its last epochs
                hook.switch_pipeline = with_poly2mask(hook.switch_pipeline)
                load_as_labelled(hook.switch_pipeline if own_loader else None)
        return {META_KEY: folders, LOADER_KEY: own_loader}

    def _resume(self) -> None:
        checkpoint = resumed_checkpoint(self.runner)
        recorded = self.team.on_first(lambda: _recorded_labels(checkpoint))
        parents = [self.folder, Path(checkpoint or "").absolute().parent / FOLDER]
        for provider, name in zip(self.providers, recorded, strict=False):
            if all(self.team.exchange(folder := find_snapshot(name, parents))) and folder:
                provider.resume(folder)
            else:
                self.runner.logger.warning(
                    f"The labels that this job began with are no longer in {name}, so it goes on "
                    f"with those of {provider.out}, which may differ."
                )

    def _dry_run(self) -> None:
        ours = [leaf for provider in self.providers for leaf in provider.leaves]
        others = [leaf for leaf in self.leaves if leaf not in ours]
        classes, outs = self.providers[0].classes, [provider.out for provider in self.providers]
        self.team.on_first(lambda: check_order(classes, others, (_EVALUATOR, self.evaluator), outs))
        built: dict[str, Any] = {}
        for provider in self.providers:
            built |= dry_run(provider)
        # Wrappers have demands of their own, such as one `metainfo` for all of their parts.
        whole = setting(replace_leaves(self.loaders[_TRAIN], _TRAIN, built), "dataset")
        if isinstance(whole, Mapping) and all(leaf.key in built for leaf in ours):
            with explain_errors(f"{_TRAIN}.dataset"):
                DATASETS.build(copy.deepcopy(whole))
