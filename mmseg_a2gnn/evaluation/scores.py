"""Scoring an output folder."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..data.masks.matching import match_masks
from ..data.text import check_encoding, show
from ..ops.image import resize_labels
from ..output.folder import OutputFolder
from ..output.layout import STAGES
from ..output.records import Entry, as_boxes, as_sample, entry_objects
from ..structures import IGNORE, Instance, Sample
from ..structures.boxes import corners, covered
from ..structures.instances import union
from ..utils.console import progress, warn
from ..utils.errors import InputError
from .average_precision import Region, mean_average_precision
from .confusion import Confusion
from .truth import TrueMasks, Truth

_THRESHOLDS = np.round(np.arange(0.5, 0.96, 0.05), 2).tolist()


def score_output(
    out: str | Path, truth_path: str | Path, stages: bool = False, encoding: str | None = None
) -> dict[str, Any]:
    """``iou`` and ``miou`` for each stage, and with instances ``mask_ap`` and ``instance_iou``.

    ``truth`` says how the human masks were read. With ``stages``, ``seeds`` has each class's
    precision and coverage: of the sparse seeds where the folder has those, else of the seeds' best
    class.
    """
    folder = OutputFolder(out)
    manifest = folder.finished_manifest()
    check_encoding(encoding)
    photos = {image: Path(folder.entry(image)["path"]) for image in manifest["images"]}
    truth = Truth(Path(truth_path), manifest["classes"], photos.values(), encoding)
    if not (files := truth.files_for(photos)):
        raise InputError(
            f"{truth.path} has a mask for none of the images in {out}. Check the path."
        )
    if missing := len(photos) - len(files):
        warn(f"{missing} images have no human mask, and are not scored.")

    earlier = [s for s in STAGES if stages and manifest["recipe"][s]]
    tables = {stage: Confusion(truth.classes) for stage in [*earlier, "final"]}
    sure, placing = Confusion(truth.classes), np.zeros((3, 256), np.int64)
    predictions, truths, ious, unmasked = [], [], [], 0
    with progress("scoring", len(files), delay=2) as bar:
        for image, file in files.items():
            true = truth.read(file, sample := as_sample(entry := folder.entry(image)))
            if (final := folder.read_mask(image)).shape != true.labels.shape:
                raise InputError(f"{folder.mask_path(image)} is not of its image's size.")
            tables["final"].add(true.labels, final)
            stored = [
                s for s in ("sure", "seeds") if stages and folder.mask_path(image, s).exists()
            ]
            for stage, table in [
                *((s, tables[s]) for s in earlier),
                *((s, sure) for s in stored[:1]),
            ]:
                if folder.mask_path(image, stage).exists():
                    table.add(
                        true.labels, resize_labels(folder.read_mask(image, stage), final.shape)
                    )
            if file.legend:
                placing += _placing(true.labels, sample)
            if manifest["recipe"]["instances"] and (file.objects or not file.legend):
                truths += [
                    Region(image, s.label, s.region.to_rle(final.shape)) for s in true.objects
                ]
                predictions += _predictions(entry, true)
                ious += _object_ious(entry, true)
            unmasked += len(true.unmasked)
            bar.update()

    truth.reader.say_readings()
    for problem in truth.reader.found.problems:
        if problem.kind not in ("polygon", "mask"):  # those say that labelling takes only a box
            warn(str(problem))
    if unmasked:
        warn(f"{unmasked} objects have only a box in {truth.path}, and are not scored.")
    _check_truth(truth, tables["final"], placing, manifest["classes"])
    figures: dict[str, Any] = dict(
        images=len(files),
        truth=dict(truth.reader.readings),
        iou={stage: table.ious() for stage, table in tables.items()},
        miou={stage: table.miou() for stage, table in tables.items()},
    )
    if stages:
        figures["seeds"] = sure.precision_and_coverage()
    if ious:
        figures["instance_iou"] = 100 * float(np.mean(ious))
    if truths:
        precisions = [100 * p for p in mean_average_precision(predictions, truths, _THRESHOLDS)]
        figures["mask_ap"] = {"0.5:0.95": float(np.mean(precisions))} | {
            str(t): precisions[_THRESHOLDS.index(t)] for t in (0.5, 0.7, 0.75)
        }
    return figures


def _predictions(entry: Entry, true: TrueMasks) -> list[Region]:
    """Less those of objects that the truth has only a box for."""
    objects = [(box, mask) for box, mask in entry_objects(entry) if mask["area"]]
    boxes = as_boxes([box for box, _ in objects])
    unknown = match_masks(true.unmasked, corners(boxes), [box.label for box in boxes])
    return [
        Region(entry["id"], box["label"], mask["segmentation"], mask["score"])
        for index, (box, mask) in enumerate(objects)
        if index not in unknown
    ]


def _object_ious(entry: Entry, true: TrueMasks) -> list[float]:
    """For each true object, its IoU with the mask of its box, or 0 if it has no box."""
    objects = list(entry_objects(entry))
    boxes = as_boxes([box for box, _ in objects])
    matches = match_masks(true.objects, corners(boxes), [box.label for box in boxes])
    ious = [0.0] * (len(true.objects) - sum(map(len, matches.values())))
    for index, parts in matches.items():
        ours = Instance.from_rle(objects[index][1]["segmentation"])
        theirs = union(true.objects[part].region for part in parts)
        ious.append(theirs.iou(ours.where(true.labels[ours.window] != IGNORE)))
    return ious


def _placing(labels: np.ndarray, sample: Sample) -> np.ndarray:
    """``(3, 256)`` true pixels by class: all, those where the weak labels have that class, and
    those where they have any."""
    counts, shown = np.zeros((3, 256), np.int64), (labels > 0) & (labels != IGNORE)
    counts[0] = np.bincount(labels[shown], minlength=256)
    if not sample.boxes:
        counts[1, sample.labels], counts[2] = (
            counts[0, sample.labels],
            counts[0] * bool(sample.labels),
        )
        return counts
    counts[2] = np.bincount(labels[shown & covered(corners(sample.boxes), labels.shape)], None, 256)
    for label in sample.labels:
        inside = covered(corners(b for b in sample.boxes if b.label == label), labels.shape)
        counts[1, label] = np.count_nonzero(labels[inside] == label)
    return counts


def _check_truth(
    truth: Truth, table: Confusion, placing: np.ndarray, classes: Sequence[str]
) -> None:
    """Refuse figures that would say nothing, or that set one class against another."""
    present, ways = table.counts.sum(1), " and ".join(truth.reader.readings)
    if not present[1:IGNORE].any():
        raise InputError(
            f"{truth.path} was read {ways}, and then has no object in these images: only "
            "background, and pixels that are ignored (255 or crowds). Name masks that show objects."
        )
    if not present[1 : len(classes)].any():
        names = ", ".join(show(truth.classes[i]) for i in np.flatnonzero(present[1:IGNORE])[:5] + 1)
        raise InputError(
            f"{truth.path} has the classes {names}, and none of the output's. Name them alike."
        )
    total, own, any_class = placing
    misplaced = np.flatnonzero((own < 0.1 * total) & (any_class > 0.8 * total))
    if len(misplaced := misplaced[misplaced < len(classes)]):
        message = (
            f"{truth.path} was read {ways}, but then its {show(classes[misplaced[0]])} lies where "
            "the labels have another class. If its values are in another order, list their names "
            "in a classes.txt beside the masks."
        )
        if total[misplaced].sum() > total.sum() / 2:
            raise InputError(message)
        warn(message)
