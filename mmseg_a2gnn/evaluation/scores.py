"""Scoring an output folder."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..data.classes import class_key
from ..data.text import check_encoding
from ..ops.image import resize_labels
from ..output.entries import entry_instances
from ..output.folder import STAGES, OutputFolder
from ..structures import IGNORE
from ..utils.console import progress, warn
from ..utils.errors import InputError
from .average_precision import Region, mean_average_precision
from .pairing import pair_up
from .truth import CocoTruth, PngTruth

_THRESHOLDS = np.round(np.arange(0.5, 0.96, 0.05), 2).tolist()


class Confusion:
    """Pixel counts. Void truth is left out, and a predicted 255 is wrong."""

    def __init__(self, true_names: Sequence[str], classes: Sequence[str]) -> None:
        self.names = list(true_names)
        self.lookup = np.full(256, IGNORE)
        for label, key in enumerate(map(class_key, classes)):
            if key in self.names:
                self.lookup[label] = self.names.index(key)
        self.counts = np.zeros((256, 256), np.int64)

    def add(self, truth: np.ndarray, mask: np.ndarray) -> None:
        pairs = truth.astype(np.int64) * 256 + self.lookup[mask]
        self.counts += np.bincount(pairs.ravel(), minlength=256**2).reshape(256, 256)

    def ious(self) -> dict[str, float]:
        """In percent, for the classes that the truth has."""
        counts = self.counts[:IGNORE]
        return {
            name: float(100 * counts[i, i] / (counts[i].sum() + counts[:, i].sum() - counts[i, i]))
            for i, name in enumerate(self.names)
            if counts[i].any()
        }

    def miou(self) -> float:
        return float(np.mean(list(self.ious().values()) or 0))

    def precision_and_coverage(self) -> dict[str, dict[str, float | None]]:
        """In percent, for sparse labels and the classes that the truth has.

        Precision is the share of a class's labels that are right, or None if it has none. Coverage
        is the share of its true pixels that have its label.
        """
        counts = self.counts[:IGNORE]
        right, given, true = 100 * counts.diagonal(), counts.sum(0), counts.sum(1)
        return {
            name: dict(
                precision=float(right[i] / given[i]) if given[i] else None,
                coverage=float(right[i] / true[i]),
            )
            for i, name in enumerate(self.names)
            if true[i]
        }


def score_output(
    out: str | Path, truth_path: str | Path, stages: bool = False, encoding: str | None = None
) -> dict[str, Any]:
    """``iou`` and ``miou`` for each stage, and ``mask_ap`` if both sides have instances.

    With ``stages``, ``seeds`` has each class's precision and coverage: of the sparse seeds where
    the folder has those, else of the seeds' best class.
    """
    folder, path = OutputFolder(out), Path(truth_path)
    manifest = folder.finished_manifest()
    classes = manifest["classes"]
    check_encoding(encoding)
    truth = PngTruth(path, classes) if path.is_dir() else CocoTruth(path, encoding)
    paths = {image: Path(folder.entry(image)["path"]) for image in manifest["images"]}
    images = pair_up(paths, truth.images, path.absolute())
    if not images:
        raise InputError(f"{path} has a mask for none of the images in {out}. Check the path.")
    if missing := len(manifest["images"]) - len(images):
        warn(f"{missing} images have no human mask, and are not scored.")

    earlier = [s for s in STAGES if stages and manifest["recipe"][s]]
    tables = {stage: Confusion(truth.names, classes) for stage in [*earlier, "final"]}
    sure = Confusion(truth.names, classes)
    predictions, truths = [], []
    with progress("scoring", len(images), delay=2) as bar:
        for image, name in images.items():
            true_mask, final = truth.mask(name), folder.read_mask(image)
            if final.shape != true_mask.shape:
                raise InputError(f"{path}: the human mask of {image} is not of its image's size.")
            tables["final"].add(true_mask, final)
            for stage in earlier:
                if folder.mask_path(image, stage).exists():
                    tables[stage].add(
                        true_mask, resize_labels(folder.read_mask(image, stage), final.shape)
                    )
            stored = (s for s in ("sure", "seeds") if folder.mask_path(image, s).exists())
            if stages and (seeds := next(stored, None)):
                sure.add(true_mask, resize_labels(folder.read_mask(image, seeds), final.shape))
            if manifest["recipe"]["instances"]:
                truths += truth.regions(name)
                predictions += [
                    Region(
                        name, class_key(classes[box["label"]]), mask["segmentation"], mask["score"]
                    )
                    for box, mask in entry_instances(folder.entry(image))
                ]
            bar.update()

    figures: dict[str, Any] = dict(
        images=len(images),
        iou={stage: table.ious() for stage, table in tables.items()},
        miou={stage: table.miou() for stage, table in tables.items()},
    )
    if stages:
        figures["seeds"] = sure.precision_and_coverage()
    if truths:
        precisions = [100 * p for p in mean_average_precision(predictions, truths, _THRESHOLDS)]
        figures["mask_ap"] = {"0.5:0.95": float(np.mean(precisions))} | {
            str(t): precisions[_THRESHOLDS.index(t)] for t in (0.5, 0.7, 0.75)
        }
    return figures
