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
from .dataset_adapter import attach_labels, unused_labels_error
from .dataset_tree import INSTANCES, find_leaves, replace_leaves
from .loading import ImageLoading, reading_our_masks
from .snapshot import Labels


@DATASETS.register_module(name="A2GNNDataset")
def build_labelled(out: str, dataset: Mapping[str, Any]) -> Any:
    """Build the config ``dataset`` as the hook would, on the labels that ``out`` has now."""
    config, folder = reading_our_masks(dataset), OutputFolder(out)
    leaves = list(find_leaves(config, "dataset"))
    if any(inspect.isfunction(leaf.node["type"]) for leaf in leaves):  # the hook has built it
        return DATASETS.build(config)
    if not (ours := {leaf: key for leaf in leaves if (key := leaf.label_key(folder.path))}):
        raise unused_labels_error(leaves, folder.path, "data_prefix.img" in leaves[0].paths())
    manifest = folder.finished_manifest()
    check_classes(manifest["classes"], list(ours), INSTANCES in ours.values())
    samples = [
        Sample(e["id"], Path(e["path"]), e["width"], e["height"], e["file_name"], e["image_id"])
        for e in map(folder.entry, manifest["images"])
    ]
    infos = probe_images([sample.path for sample in samples], remember=True)
    replaces = any(isinstance(i, ImageInfo) and (i.unusual or i.exif_unapplied) for i in infos)
    ImageLoading(replaces, folder.stretch).apply(config)
    built = attach_labels(ours, folder.path, Labels(folder.path, manifest["classes"], samples))
    return DATASETS.build(replace_leaves(config, "dataset", built))
