"""Building the user's data sets on made-up labels, so that faults show before labelling."""

from __future__ import annotations

import json
import os
import tempfile
from pathlib import Path
from typing import Any

from ...data.names import IMAGE_SUFFIXES
from ...structures import Sample
from ...utils.errors import InputError
from ...utils.files import write_atomic
from ..dataset_adapter import Info, LabelledDataset
from ..dataset_tree import INSTANCES, MASKS, Leaf
from ..label_provider import LabelProvider
from ..mmengine_adapter import is_loaded
from ..snapshot import Labels
from . import log_warning
from .pipeline import PipelineCheck


def _box_labels(sample: Sample) -> list[int]:
    return sorted({box.label for box in sample.boxes} | {label for label, *_ in sample.clicks})


def _write_instances(labels: Labels, category_ids: dict[int, int]) -> None:
    """One box for each class of each image is enough to see where they go."""
    images: list[dict[str, Any]] = []
    boxes: list[dict[str, Any]] = []
    for sample in labels.samples:
        size = dict(width=sample.width, height=sample.height)
        images.append(dict(id=sample.image_id, file_name=sample.file_name, **size))
        box = dict(image_id=sample.image_id, bbox=[0, 0, *size.values()], area=1, iscrowd=0)
        for label in _box_labels(sample):
            boxes.append(dict(box, id=len(boxes) + 1, category_id=category_ids[label]))
    names = enumerate(labels.classes[1:], 1)
    categories = [dict(id=category_ids[label], name=name) for label, name in names]
    content = dict(info={}, images=images, annotations=boxes, categories=categories)
    write_atomic(labels.folder / "instances.json", json.dumps(content))


def dry_run(provider: LabelProvider) -> dict[str, Any]:
    """Refuse the provider's data sets unless each labelled image reaches the model as labelled.

    Returns:
        By key, the data sets that were built.
    """
    out, samples = provider.out, (provider.labels or provider.dataset).samples
    keys = {leaf: key for leaf in provider.leaves if (key := leaf.label_key(out))}
    with tempfile.TemporaryDirectory() as scratch:
        labels = Labels(Path(scratch), provider.dataset.classes, samples)
        (labels.folder / "masks").mkdir()
        if INSTANCES in keys.values():
            _write_instances(labels, provider.dataset.category_ids)
        if any(key == MASKS and not leaf.lists_as_stock for leaf, key in keys.items()):
            for sample in samples:  # it may list the masks
                labels.mask_path(sample).touch()
        loaded = [_load_and_check(leaf, out, labels) for leaf in keys]

    listed = {sample.id for each in loaded for sample in each.listed.values()}
    if unknown := [leaf.key for leaf in provider.leaves if leaf not in keys]:
        log_warning(
            f"`{unknown[0]}` reads {out} in a way of its own, so the hook cannot check that each "
            "image gets its own mask and classes."
        )
    elif missing := [sample for sample in samples if sample.id not in listed]:
        raise max(loaded, key=lambda each: missing[0].id in each.found).missing_error(missing)
    for each in loaded:
        _check_unlabelled(each, lenient=bool(provider.labels or provider.skip_bad))
    return {each.leaf.key: each.dataset for each in loaded}


def _load_and_check(leaf: Leaf, out: Path, labels: Labels) -> LabelledDataset:
    loaded = LabelledDataset(leaf, dataset := leaf.build_lazy(), out, labels)
    if not leaf.is_config and is_loaded(leaf.node) and len(leaf.node) != len(dataset):
        raise InputError(
            f"`{leaf.key}` was built with {len(leaf.node)} images, but {len(dataset)} have "
            "labels, and its sampler may have counted them. Give it to the runner as a config."
        )
    if leaf.trains:
        infos = [dataset.get_data_info(i) for i in range(len(dataset))]
        _check_selection(loaded, infos)
        PipelineCheck(loaded).run(infos)
    return loaded


def _check_selection(ours: LabelledDataset, infos: list[Info]) -> None:
    """Check what the data set's filter, its ``indices`` and its reading of classes left."""
    leaf = ours.leaf
    dropped = [sample for path, sample in ours.listed.items() if path not in ours.filtered]
    if lost := [sample for sample in dropped if ours.semantic or sample.boxes]:
        raise InputError(
            f"`{leaf.key}.filter_cfg` drops {len(lost)} labelled images, such as {lost[0].path} "
            f"({lost[0].width}x{lost[0].height}). Loosen it, or give the hook a `split` that "
            "leaves them out."
        )
    if dropped:
        log_warning(f"`{leaf.key}.filter_cfg` leaves out {len(dropped)} images that have no boxes.")
    if (used := len({info["img_path"] for info in infos})) < len(ours.filtered):
        log_warning(
            f"`{leaf.key}.indices` keeps only {used} of {len(ours.filtered)} labelled images."
        )
    if ours.semantic:
        return
    for info in infos:
        sample = ours.listed[info["img_path"]]
        theirs = sorted(i["bbox_label"] + 1 for i in info["instances"] if not i["ignore_flag"])
        if theirs != _box_labels(sample):
            raise InputError(
                f"`{leaf.key}` drops or renumbers the objects of {sample.path}. Set its `type` to "
                '"CocoDataset", and its `metainfo.classes` to the classes without the background.'
            )
    if thin := sum(min(b.bbox[2:]) < 1 for s in ours.listed.values() for b in s.boxes):
        log_warning(f"mmdet leaves out {thin} boxes that are less than a pixel wide or high.")


def _check_unlabelled(ours: LabelledDataset, lenient: bool) -> None:
    """With ``lenient``, a list of ids may name images that have no labels."""
    leaf, paths = ours.leaf, ours.unlabelled
    if ours.semantic and leaf.id_list and paths and not lenient:
        raise InputError(
            f"`{leaf.key}.ann_file` names {len(paths)} images that the hook would not label, such "
            f"as {paths[0]}. Take them off that list, or add them to the hook's `split`."
        )
    if ours.semantic and leaf.lists_as_stock and not leaf.id_list:
        listed = set(map(os.path.normpath, ours.listed))
        paths = [
            path
            for folder, _, names in os.walk(ours.prefix or ".")
            for name in names
            if Path(name).suffix.lower() in IMAGE_SUFFIXES
            and (path := os.path.normpath(os.path.join(folder, name))) not in listed
        ]
    if paths:
        log_warning(
            f"`{leaf.key}` leaves out {len(paths)} images without labels, such as {min(paths)}."
        )
