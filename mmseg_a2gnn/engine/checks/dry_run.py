"""Building the user's data sets on made-up labels, so that faults show before labelling."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmengine.logging import MMLogger

from ...data.names import IMAGE_SUFFIXES
from ...structures import Sample
from ...utils.errors import InputError
from ...utils.files import write_atomic
from ..dataset_adapter import (
    INSTANCES,
    MASKS,
    Listing,
    feed,
    id_list,
    label_key,
    lists_as_stock,
    why_missing,
)
from ..dataset_tree import Leaf
from ..snapshot import Labels
from .pipeline import Probe


def _warn(message: str) -> None:
    MMLogger.get_current_instance().warning(message)


def _box_labels(sample: Sample) -> list[int]:
    return sorted({box.label for box in sample.boxes})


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
    write_atomic(labels.instances_path, json.dumps(content))


def rehearse(
    leaves: Sequence[Leaf], out: Path, labels: Labels, category_ids: dict[int, int], lenient: bool
) -> dict[str, Any]:
    """Refuse ``leaves`` unless they bring each labelled image to the model as it was labelled.

    Args:
        labels: The images to be labelled, and an empty folder.
        lenient: The user has asked for some listed images to go without labels.

    Returns:
        By key, the data sets that were built.
    """
    keys = {leaf: key for leaf in leaves if (key := label_key(leaf, out))}
    (labels.folder / "masks").mkdir(parents=True)
    if INSTANCES in keys.values():
        _write_instances(labels, category_ids)
    if any(key == MASKS and not lists_as_stock(leaf.dataset) for leaf, key in keys.items()):
        for sample in labels.samples:  # it may list the masks
            labels.mask_path(sample).touch()

    built, listings = {}, {}
    for leaf, key in keys.items():
        built[leaf.key] = dataset = leaf.fresh()
        listings[leaf] = listing = feed(leaf, dataset, out, labels)
        if not leaf.is_config and leaf.given._fully_initialized and len(leaf.given) != len(dataset):
            raise InputError(
                f"`{leaf.key}` was built with {len(leaf.given)} images, but {len(dataset)} have "
                "labels, and its sampler may have counted them. Give it to the runner as a config."
            )
        if leaf.trains:
            infos = [dataset.get_data_info(i) for i in range(len(dataset))]
            _check_selection(leaf, key, listing, infos)
            Probe(leaf, dataset, key, len(labels.classes), labels.folder).check(infos, listing)

    if unknown := [leaf.key for leaf in leaves if leaf not in keys]:
        _warn(
            f"`{unknown[0]}` reads {out} in a way of its own, so the hook cannot check that each "
            "image gets its own mask and classes."
        )
    else:
        _check_all_arrive(keys, listings, labels.samples)
    for leaf, listing in listings.items():
        _check_unlabelled(leaf, keys[leaf], listing, lenient)
    return built


def _check_all_arrive(
    keys: dict[Leaf, str], listings: dict[Leaf, Listing], samples: list[Sample]
) -> None:
    listed = {sample.id for listing in listings.values() for sample in listing.listed.values()}
    if missing := [sample for sample in samples if sample.id not in listed]:
        nearest = max(listings, key=lambda leaf: missing[0].id in listings[leaf].found)
        raise InputError(why_missing(nearest, keys[nearest], listings[nearest], missing))


def _check_selection(leaf: Leaf, key: str, listing: Listing, infos: list[dict[str, Any]]) -> None:
    """What the data set's filter, its ``indices`` and its reading of classes have done."""
    dropped = [sample for path, sample in listing.listed.items() if path not in listing.filtered]
    if lost := [sample for sample in dropped if key == MASKS or sample.boxes]:
        raise InputError(
            f"`{leaf.key}.filter_cfg` drops {len(lost)} labelled images, such as {lost[0].path} "
            f"({lost[0].width}x{lost[0].height}). Loosen it, or give the hook a `split` that "
            "leaves them out."
        )
    if dropped:
        _warn(f"`{leaf.key}.filter_cfg` leaves out {len(dropped)} images that have no boxes.")
    if (used := len({info["img_path"] for info in infos})) < len(listing.filtered):
        _warn(f"`{leaf.key}.indices` keeps only {used} of {len(listing.filtered)} labelled images.")
    if key == MASKS:
        return
    for info in infos:
        sample = listing.listed[info["img_path"]]
        theirs = sorted(i["bbox_label"] + 1 for i in info["instances"] if not i["ignore_flag"])
        if theirs != _box_labels(sample):
            raise InputError(
                f"`{leaf.key}` drops or renumbers the objects of {sample.path}. Set its `type` to "
                '"CocoDataset", and its `metainfo.classes` to the classes without the background.'
            )
    if thin := sum(min(b.bbox[2:]) < 1 for s in listing.listed.values() for b in s.boxes):
        _warn(f"mmdet leaves out {thin} boxes that are less than a pixel wide or high.")


def _check_unlabelled(leaf: Leaf, key: str, listing: Listing, lenient: bool) -> None:
    dataset, paths = leaf.dataset, listing.unlabelled
    if key == MASKS and id_list(dataset) and paths and not lenient:
        raise InputError(
            f"`{leaf.key}.ann_file` names {len(paths)} images that the hook would not label, such "
            f"as {paths[0]}. Take them off that list, or add them to the hook's `split`."
        )
    if key == MASKS and lists_as_stock(dataset) and not id_list(dataset):
        listed = set(map(os.path.normpath, listing.listed))
        paths = [
            path
            for folder, _, names in os.walk(dataset.data_prefix["img_path"] or ".")
            for name in names
            if Path(name).suffix.lower() in IMAGE_SUFFIXES
            and (path := os.path.normpath(os.path.join(folder, name))) not in listed
        ]
    if paths:
        _warn(f"`{leaf.key}` leaves out {len(paths)} images without labels, such as {min(paths)}.")
