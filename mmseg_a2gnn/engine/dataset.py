"""Our labels for tools that build a data set without training, and so without the hook."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmengine.registry import DATASETS

from ..data.images.probing import probe_images
from ..data.images.reading import ImageInfo
from ..output.folder import OutputFolder
from ..structures import Sample
from .checks.classes import check_classes
from .dataset_adapter import INSTANCES, feed, label_key, with_bitmaps
from .dataset_tree import find_leaves, with_leaves
from .label_provider import unread_error
from .loading import load_as_labelled
from .snapshot import Labels


@DATASETS.register_module(name="A2GNNDataset")
def build_labelled(out: str, dataset: Mapping[str, Any]) -> Any:
    """Build the config ``dataset`` as the hook would, on the labels that ``out`` has now."""
    config, folder = with_bitmaps(dataset), OutputFolder(out)
    leaves = list(find_leaves(config, "dataset"))
    if any(inspect.isfunction(leaf.given["type"]) for leaf in leaves):  # the hook has been here
        return DATASETS.build(config)
    if not (ours := {leaf: key for leaf in leaves if (key := label_key(leaf, folder.path))}):
        raise unread_error(leaves, folder.path, "data_prefix.img" in leaves[0].paths())
    manifest = folder.finished_manifest()
    check_classes(manifest["classes"], list(ours), INSTANCES in ours.values())
    samples = [
        Sample(e["id"], Path(e["path"]), e["width"], e["height"], e["file_name"], e["image_id"])
        for e in map(folder.entry, manifest["images"])
    ]
    infos = probe_images([sample.path for sample in samples], remember=True)
    if any(isinstance(info, ImageInfo) and info.unusual for info in infos):
        load_as_labelled(config)
    labels, built = Labels(folder.path, manifest["classes"], samples), {}
    for leaf in ours:
        built[leaf.key] = leaf.fresh()
        feed(leaf, built[leaf.key], folder.path, labels)
    return DATASETS.build(with_leaves(config, "dataset", built))
