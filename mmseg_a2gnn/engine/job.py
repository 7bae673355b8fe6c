"""Preparing a training job: read the input, check the config, label, and load the data sets."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmengine.model import is_model_wrapper
from mmengine.registry import DATASETS, MODELS

from ..data.classes import class_key
from ..data.images.stretching import MAX
from ..labeling.choice import Choice
from ..labeling.labeler import PseudoLabeler
from ..structures import InputOptions, Sample
from ..structures.rle import rle_area
from ..utils.dist import Team
from ..utils.errors import InputError
from .checkpoints import read_checkpoint
from .checks.classes import check_classes, check_heads, check_order
from .checks.dry_run import dry_run
from .checks.hooks import check_readers
from .dataset_adapter import attach_labels, redirect_paths
from .dataset_tree import INSTANCES, explain_errors, find_leaves, replace_leaves, setting
from .label_provider import LabelProvider, split_of_id_lists
from .loading import ImageLoading, reading_our_masks
from .mmengine_adapter import resumed_checkpoint, runner_part, set_runner_part
from .snapshot import FOLDER, find_snapshot

#: In a checkpoint's ``meta``: for each hook, the folder of the labels that it was trained on.
META_KEY = "a2gnn_labels"
_TRAIN, _VAL, _EVALUATOR = "train_dataloader", "val_dataloader", "val_evaluator"


def _model(runner: Any) -> Any:
    if isinstance(runner.model, Mapping):  # FlexibleRunner builds its own later
        return MODELS.build(copy.deepcopy(runner.model))
    return runner.model.module if is_model_wrapper(runner.model) else runner.model


def _recorded(checkpoint: str) -> tuple[list[str], ImageLoading]:
    """The folders of the labels that a checkpoint was trained on, and how it loaded images."""
    saved = {} if Path(checkpoint).is_dir() else read_checkpoint(checkpoint)  # DeepSpeed's folder
    return list((saved.get("meta") or {}).get(META_KEY) or []), ImageLoading.of_checkpoint(saved)


def _has_void(sample: Sample) -> bool:
    return bool(sample.crowds or (sample.given and rle_area(sample.given.void)))


class Job:
    """Takes each hook's input by ``add``, and then does all their work in ``prepare``.

    Nothing is labelled until every hook's labels are known to reach the model.
    """

    def __init__(self, runner: Any, team: Team, outs: Sequence[Path]) -> None:
        self.runner, self.team, self.model = runner, team, _model(runner)
        self.outs, self.checkpoint = outs, resumed_checkpoint(runner)
        # mmengine's download waits for all ranks, so rank 0 cannot look into the file alone.
        if team.size > 1 and re.match(r"(?!s3|petrel)[\w-]+://", self.checkpoint or ""):
            raise InputError(
                f"Several ranks cannot resume from the URL {self.checkpoint}. Download the file to "
                "a disk that they share, and resume from its path."
            )
        self.folder = Path(runner.work_dir).absolute() / FOLDER
        keys = [_TRAIN, _VAL] if isinstance(runner_part(runner, "val_loop"), dict) else [_TRAIN]
        self.loaders = {key: reading_our_masks(runner_part(runner, key)) for key in keys}
        self.evaluator = runner_part(runner, _EVALUATOR)
        self.leaves = [leaf for key in keys for leaf in find_leaves(self.loaders[key], key)]
        self.providers: list[LabelProvider] = []
        self.training = [leaf for leaf in self.leaves if leaf.trains]
        paths = [key for leaf in self.training for key in leaf.paths()]
        self.detector = hasattr(self.model, "with_bbox") or "data_prefix.img" in paths
        if len(outs) > 1:  # or `add` would judge an unread hook by another's data set
            check_readers(outs, self.leaves, self.detector)

    def add(
        self,
        data: str,
        out: Path,
        options: InputOptions,
        choice: Choice,
        update: bool,
        force: bool,
        **more: Any,
    ) -> None:
        """Read one hook's input, and check its classes. ``more`` is for ``PseudoLabeler``."""
        ours = [leaf for leaf in self.leaves if leaf.reads(out)]
        keys = {leaf.label_key(out) for leaf in ours} - {None}
        detector = INSTANCES in keys if keys else self.detector
        recipe = choice.recipe
        if detector and not recipe["instances"]:
            raise InputError(
                f"Labels of the kind `{recipe['supervision']}` tell no instances apart, so they "
                f"cannot train {type(self.model).__name__}. Use boxes, clicks with the recipe "
                "point_dino, or an mmseg model."
            )
        labeler = PseudoLabeler(choice, **more)
        if not self.checkpoint:  # a resumed job has its labels, and so needs no model
            recipe = labeler.prepare(self.team)
        split = options.split or split_of_id_lists(ours or self.training, self.folder)
        dataset = labeler.read(data, replace(options, split=split), self.team)

        classes = check_classes(dataset.classes, ours or self.training, detector)
        ignores = recipe["ignore_below"] or any(map(_has_void, dataset.samples))
        check_heads(classes, self.model, bool(ignores) or classes != dataset.classes)
        if len(self.outs) == 1:
            check_readers(self.outs, self.leaves, self.detector)
        for other in self.providers:
            if list(map(class_key, classes)) != list(map(class_key, other.classes)):
                raise InputError(
                    f"{other.out} would have the classes {other.classes}, and {out} {classes}, but "
                    "a model has one list. Give both hooks the same `classes`."
                )
        provider = LabelProvider(
            labeler, dataset, out, ours, classes, update, force, options.skip_bad
        )
        self.providers.append(provider)

    def prepare(self) -> dict[str, Any]:
        """Label, and make the runner read the snapshots. Returns the ``meta`` for checkpoints."""
        runner = self.runner
        resumed = self._resume(self.checkpoint) if self.checkpoint else None
        replaces = any(provider.has_unusual_images for provider in self.providers)
        if replaces := replaces or bool(resumed and resumed.replaces):
            runner.logger.info("Images are loaded by LoadImageAsLabelled, as for labelling.")
        # Any rule serves the dry run. The true one is known once the folders have been opened.
        ImageLoading(replaces, MAX).apply(list(self.loaders.values()))
        self._dry_run()
        self.team.exchange()

        snapshots = [provider.label(self.team, self.folder) for provider in self.providers]
        loading = ImageLoading(replaces, (resumed.stretch or MAX) if resumed else self._stretch())
        loading.apply(list(self.loaders.values()))
        datasets = {}
        for provider, labels in zip(self.providers, snapshots, strict=True):
            datasets.update(attach_labels(provider.leaves, provider.out, labels))
            self.evaluator = redirect_paths(self.evaluator, provider.out, labels)
            count = len(labels.samples)
            runner.logger.info(f"Pseudo labels for {count} images are in {labels.folder}")
        set_runner_part(runner, _EVALUATOR, self.evaluator)
        for key, loader in self.loaders.items():
            set_runner_part(runner, key, replace_leaves(loader, key, datasets))
        for hook in runner.hooks:
            if hasattr(hook, "switch_pipeline"):  # RTMDet's, for its last epochs
                hook.switch_pipeline = reading_our_masks(hook.switch_pipeline)
                loading.apply(hook.switch_pipeline)
        return {META_KEY: [str(labels.folder) for labels in snapshots], **loading.to_meta()}

    def _stretch(self) -> str | None:
        """A model has one rule for deep images: that of the first folder to train on any."""
        deep = [provider for provider in self.providers if provider.has_unusual_images]
        first = max(deep or self.providers, key=lambda provider: provider.trains)
        if others := [provider.out for provider in deep if provider.stretch != first.stretch]:
            self.runner.logger.warning(
                f"{others[0]} scales deep images by another rule than {first.out}. The model gets "
                f"all images by the rule of the latter, `{first.stretch}`."
            )
        return first.stretch

    def _resume(self, checkpoint: str) -> ImageLoading | None:
        """Take the labels that the job began with. Returns how it loaded images, if it tells."""
        recorded, loading = self.team.on_first(lambda: _recorded(checkpoint))
        parents = [self.folder, Path(checkpoint).absolute().parent / FOLDER]
        for provider, name in zip(self.providers, recorded, strict=False):
            if all(self.team.exchange(folder := find_snapshot(name, parents))) and folder:
                provider.resume(folder)
            else:
                self.runner.logger.warning(
                    f"The labels that this job began with are no longer in {name}, so it goes on "
                    f"with those of {provider.out}, which may differ."
                )
        return loading if recorded or loading.replaces else None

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
