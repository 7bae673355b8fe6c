"""Giving a stock data set our labels, whatever its images are called and wherever they lie.

Only the listing of its samples is ours. Its filters, its ``indices`` and its pipeline stay.
"""

from __future__ import annotations

import filecmp
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..structures import Sample
from ..utils.errors import InputError
from .dataset_tree import Leaf, blamed_on, rewritten, within
from .snapshot import Labels

Info = dict[str, Any]  # one item of a data set's `data_list`
MASKS, INSTANCES = "data_prefix.seg_map_path", "ann_file"


@dataclass
class Listing:
    """What became of the labelled images in one data set.

    Attributes:
        found: By id, the user's path of each image that lies under the data set's prefix.
        listed: The images that it lists, by that path.
        filtered: The paths of those that its ``filter_cfg`` leaves.
        unlabelled: The paths that it would have listed, but that have no labels.
    """

    found: dict[str, str] = field(default_factory=dict)
    listed: dict[str, Sample] = field(default_factory=dict)
    filtered: set[str] = field(default_factory=set)
    unlabelled: list[str] = field(default_factory=list)


def label_key(leaf: Leaf, out: Path) -> str | None:
    """``MASKS`` or ``INSTANCES``: how it reads ``out``. None if it does so in a way of its own."""
    paths = leaf.paths() if leaf.dataset is not None else {}
    for key, name, images in (INSTANCES, "instances.json", "img"), (MASKS, "masks", "img_path"):
        if images in getattr(leaf.dataset, "data_prefix", {}) and within(paths.get(key), out):
            if within(paths[key], out) != Path(name):
                raise InputError(f"`{leaf.key}.{key}` is {paths[key]}. Set it to {out / name}.")
            return key
    return None


def image_key(key: str) -> str:
    """The entry of ``data_prefix`` for the images, in a data set that reads labels by ``key``."""
    return "img_path" if key == MASKS else "img"


def lists_as_stock(dataset: Any) -> bool:
    """Whether it lists the images of a folder, or of a file of ids, in mmseg's way."""
    return type(dataset).load_data_list.__qualname__ == "BaseSegDataset.load_data_list"


def id_list(dataset: Any) -> str | None:
    """The file of ids that an mmseg data set keeps to."""
    named = lists_as_stock(dataset) and dataset.ann_file and not os.path.isdir(dataset.ann_file)
    return dataset.ann_file if named else None


def _same(path: str, other: Path) -> bool:
    return os.path.samefile(path, other) or filecmp.cmp(path, other, shallow=False)


def _locate(samples: list[Sample], prefix: str) -> dict[str, str]:
    """By id, the path under ``prefix`` of each image that is there itself, or as a true copy."""
    found, root = {}, Path(os.path.abspath(prefix))
    for sample in samples:
        if sample.path.is_relative_to(root):
            found[sample.id] = os.path.join(prefix, sample.path.relative_to(root))
            continue
        parts = sample.path.parts
        for depth in range(1, len(parts)):
            path = os.path.join(prefix, *parts[-depth:])
            if os.path.isfile(path) and _same(path, sample.path):
                found[sample.id] = path
                break
    return found


def _mask_infos(dataset: Any, own: list[Info], labels: Labels, listing: Listing) -> list[Info]:
    prefix = dataset.data_prefix["img_path"]
    by_file = {os.path.realpath(sample.path): sample for sample in labels.samples}
    by_name = {sample.id: sample for sample in labels.samples if sample.id in listing.found}
    for sample in list(by_name.values()):
        name = os.path.relpath(listing.found[sample.id], prefix or ".")
        by_name.setdefault(sample.id + sample.path.suffix, sample)
        by_name |= {name: sample, os.path.splitext(name)[0]: sample}

    pairs = []
    for info in own:
        path = info["img_path"]
        name = os.path.relpath(path, prefix or ".")
        if match := by_file.get(os.path.realpath(path)):
            listing.found[match.id] = path
        elif id_list(dataset):  # the suffix is the data set's guess, and it keeps a file's BOM
            if not (line := name.removesuffix(dataset.img_suffix).lstrip("\ufeff")):
                continue
            match = by_name.get(line.replace("\\", "/")) or by_name.get(name)
        else:
            match = by_name.get(name)
        if match:
            pairs.append((match, info))
        else:
            listing.unlabelled.append(path)
    if lists_as_stock(dataset) and not id_list(dataset):
        common: Info = dict(reduce_zero_label=dataset.reduce_zero_label, seg_fields=[])
        pairs = [(sample, common) for sample in labels.samples if sample.id in listing.found]
        pairs.sort(key=lambda pair: listing.found[pair[0].id])

    infos = []
    for sample, info in pairs:
        listing.listed[path := listing.found[sample.id]] = sample
        # `label_map` renumbers the subclass's own PNGs; ours have the config's numbers already.
        ours = dict(img_path=path, seg_map_path=str(labels.mask_path(sample)), label_map=None)
        infos.append(info | ours)
    return infos


def _instance_infos(
    own: list[Info], labels: Labels, listing: Listing, with_masks: bool
) -> list[Info]:
    by_number, infos = {sample.image_id: sample for sample in labels.samples}, []
    for info in own:
        if (sample := by_number.get(info["img_id"])) and sample.id in listing.found:
            listing.listed[path := listing.found[sample.id]] = sample
            masks = dict(seg_map_path=str(labels.mask_path(sample))) if with_masks else {}
            infos.append(info | dict(img_path=path) | masks)
    return infos


def feed(leaf: Leaf, dataset: Any, out: Path, labels: Labels) -> Listing:
    """Load ``dataset``, which is ``leaf``'s and reads ``out``, with ``labels`` in its place."""
    key = label_key(leaf, out)
    assert key is not None
    prefix = dataset.data_prefix[image_key(key)]
    listing = Listing(_locate(labels.samples, prefix))
    load, keep = dataset.load_data_list, dataset.filter_data
    paths = dataset.ann_file, dataset.data_prefix

    def load_data_list() -> list[Info]:
        if key == MASKS:
            own = load() if os.path.isdir(prefix or ".") else []
            infos = _mask_infos(dataset, own, labels, listing)
        else:
            infos = _instance_infos(load(), labels, listing, bool(within(paths[1].get("seg"), out)))
        if not infos:
            raise InputError(why_missing(leaf, key, listing, labels.samples))
        listing.filtered = set(listing.listed)
        return infos

    def filter_data() -> list[Info]:
        if not (infos := keep()):
            raise InputError(f"`{leaf.key}.filter_cfg` drops every image. Loosen it.")
        listing.filtered = {info["img_path"] for info in infos}
        return infos

    dataset.ann_file, dataset.data_prefix = repointed(paths, out, labels)
    dataset.load_data_list, dataset.filter_data = load_data_list, filter_data
    dataset._fully_initialized = False
    try:
        with blamed_on(leaf.key):
            dataset.full_init()
    finally:  # workers may have to pickle it
        del dataset.load_data_list, dataset.filter_data
        dataset.ann_file, dataset.data_prefix = paths
    return listing


def why_missing(leaf: Leaf, key: str, listing: Listing, samples: list[Sample]) -> str:
    """Says which setting keeps these labelled ``samples`` out of the data set."""
    first, dataset = samples[0], leaf.dataset
    start = f"{len(samples)} labelled images would not reach the model, such as {first.path}."
    narrow = "or give the hook a `split` that leaves it out"
    if first.id not in listing.found:
        setting = f"{leaf.key}.data_prefix.{image_key(key)}"
        prefix = os.path.abspath(dataset.data_prefix[image_key(key)])
        return f"{start} `{setting}` leads to {prefix}, which lacks it. Correct that, {narrow}."
    if id_list(dataset):
        return f"{start} `{leaf.key}.ann_file`, {dataset.ann_file}, lacks it. Add it, {narrow}."
    return f"{start} {type(dataset).__name__} does not list it. Change `{leaf.key}.type`, {narrow}."


def repointed(config: Any, out: Path, labels: Labels) -> Any:
    """``config``, with each path into the labels of ``out`` leading into ``labels``."""
    root = config.get("data_root") if isinstance(config, dict) else None

    def change(_: Any, value: Any) -> Any:
        if not isinstance(value, str | Path) or not value:
            return value
        inside = within(value, out) or within(os.path.join(root or "", value), out)
        if inside and (labels.folder / inside).exists():
            end = os.sep if str(value).endswith(os.sep) else ""
            return type(value)(f"{labels.folder / inside}{end}")
        return value

    return rewritten(config, change)


def with_bitmaps(node: Any) -> Any:
    """``node`` with ``poly2mask`` on: without it, mmdet ignores every mask that is no polygon.

    A config is copied. Objects are changed in place.
    """

    def change(key: Any, value: Any) -> Any:
        if getattr(value, "poly2mask", True) is False:
            value.poly2mask = True
        for name in "dataset", "datasets", "pipeline", "transforms":
            if name in getattr(value, "__dict__", {}) and not isinstance(value, type):
                with_bitmaps(getattr(value, name))
        return True if key == "poly2mask" else value

    return rewritten(node, change)
