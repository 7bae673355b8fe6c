"""Masks that a person has corrected: keeping them, and telling which of their objects teach."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.masks.painting import painted
from ..data.masks.pairing import is_careful
from ..ops.image import resize_labels
from ..structures import IGNORE, Box, GivenMasks, GivenObject, Instance, Sample, WeakDataset
from ..structures.boxes import corners, covered
from ..structures.instances import instances_in, union
from ..utils.console import warn
from ..utils.errors import InputError
from ..utils.files import write_atomic
from .carrying import reviewed_objects
from .changes import within
from .compat import unlike_the_stage
from .edits import cut_instances
from .folder import OutputFolder
from .layout import STAGES
from .marking import with_marks
from .mask_files import mask_facts, pixel_digest, png_bytes
from .records import (
    Entry,
    Original,
    as_boxes,
    entry_objects,
    image_facts,
    input_fingerprint,
    keeps_objects,
)


def adopt_mask(
    folder: OutputFolder, sample: Sample, old: Entry | None, dataset: WeakDataset, rule: Any
) -> Entry:
    """Record the file in ``masks/`` as a person's, to be kept whole, and cut its instances.

    ``rule`` is the recipe's ``instances``.
    """
    path, mask = folder.mask_path(sample.id), folder.read_mask(sample.id)
    remedy = "Correct it, or move it away to have it made again."
    if mask.shape != (sample.height, sample.width):
        raise InputError(
            f"{path} is not its image's size, {sample.width}x{sample.height}. {remedy}"
        )
    facts, known = mask_facts(mask, b""), {*range(len(dataset.classes)), IGNORE}
    if strange := {label for label, _ in facts["pixels"]} - known:
        raise InputError(f"{path} has the value {min(strange)}, which is no class. {remedy}")
    old = old or _from_summary(folder, sample, mask, dataset) | facts
    earlier = list(zip(as_boxes(old["boxes"]), old["instances"], strict=False))
    same = facts["pixel_digest"] == old["pixel_digest"]
    edited = cut_instances(mask, sample.boxes, earlier, old["added"], rule, same)
    entry = with_marks(old, image_facts(sample)["boxes"], edited, before=None, approve=False)
    return folder.save_painted(entry | image_facts(sample), mask)


def _from_summary(
    folder: OutputFolder, sample: Sample, mask: np.ndarray, dataset: WeakDataset
) -> Any:
    """In place of a lost entry: ``instances.json`` still has a correction's objects."""
    entry = image_facts(sample) | dict(inputs=input_fingerprint(sample), boxes=[])
    entry.update(instances=[], added=[], corrected=False, score=1.0)
    labels = {category: label for label, category in dataset.category_ids.items()}
    boxes = {(box.label, *box.bbox) for box in sample.boxes}
    with suppress(OSError, ValueError, KeyError, TypeError):
        coco = json.loads((folder.path / "instances.json").read_bytes())
        ids = [image["id"] for image in coco["images"] if image["file_name"] == sample.file_name]
        own = [a for a in coco["annotations"] if a["image_id"] in ids and not a["iscrowd"]]
        unowned = (mask > 0) & (mask != IGNORE)
        for found in own:
            Instance.from_rle(found["segmentation"]).paint(unowned, False)
        # The model's own count only if nothing has been painted since.
        for found in [a for a in own if a.get("corrected")] if unowned.any() else own:
            box = dict(label=labels[found["category_id"]], bbox=found["bbox"], id=None)
            record = {key: found[key] for key in ("segmentation", "area", "score")}
            if found.get("corrected"):
                record["state"] = found.get("state", "corrected")
            if "click" in found:
                record["click"] = found["click"]
            region = Instance.from_rle(record["segmentation"])
            if (box["label"], *box["bbox"]) not in boxes:
                entry["added"] += [record | box] if record.keys() & {"state", "click"} else []
            elif np.isin(mask[region.window][region.pixels], (box["label"], IGNORE)).all():
                entry["boxes"].append(box)
                entry["instances"].append(record)
    return entry


def mend_mask(folder: OutputFolder, image_id: str, entry: Entry | None) -> None:
    """Paint a damaged correction again from its entry, or set another damaged mask aside."""
    path = folder.mask_path(image_id)
    if not (entry and entry["corrected"]):
        warn(
            f"{path} is damaged, and is made again. That file is now {folder.keep_copy(image_id)}."
        )
        return path.unlink()
    size = entry["height"], entry["width"]
    objects = [(b["label"], Instance.from_rle(m["segmentation"])) for b, m in entry_objects(entry)]
    mask = painted(objects, Instance.of(covered(corners(as_boxes(entry["crowds"])), size)), size)
    if pixel_digest(mask) != entry["pixel_digest"]:
        raise InputError(
            f"{path} held your correction, and is damaged. Restore it or import it again, or "
            "delete it to have the image labelled again."
        )
    warn(f"{path} was damaged, and is restored. That file is now {folder.keep_copy(image_id)}.")
    write_atomic(path, png_bytes(mask))


def with_corrected_boxes(sample: Sample, entry: Entry) -> Sample:
    """With the boxes that a person has moved or renamed, and then those that they drew."""
    if not (sample.boxes and entry["instances"]):
        return sample
    reviewed, boxes = reviewed_objects(entry, sample.boxes), list(sample.boxes)
    mask: Any
    for index, mask in reviewed.boxed.items():
        label, bbox = mask.get("label", boxes[index].label), mask.get("bbox", boxes[index].bbox)
        boxes[index] = replace(boxes[index], label=label, bbox=tuple(bbox))
    if keeps_objects(entry):
        boxes += as_boxes([each for each in reviewed.added if each["state"] == "corrected"])
    return replace(sample, boxes=boxes)


def _corrected_objects(sample: Sample, entry: Entry) -> GivenMasks:
    """Nothing of the model's masks is in it, so labelling again does not change it."""
    reviewed, placed = reviewed_objects(entry, sample.boxes), with_corrected_boxes(sample, entry)
    added = [each for each in reviewed.added if each["state"] == "corrected"]
    masks = {**reviewed.boxed, **dict(enumerate(added, len(sample.boxes)))}
    changed = {index: mask for index, mask in masks.items() if mask["state"] != "approved"}
    objects = [
        GivenObject(placed.boxes[index].label, mask["segmentation"], index)
        for index, mask in sorted(changed.items())
        if mask["area"]
    ]
    for each in objects:
        each.teaches = is_careful(each, placed)
    void = Instance().to_rle((sample.height, sample.width))
    given = sample.given or GivenMasks([], void)
    objects += [each for each in given.objects if each.box not in changed]
    drawn = {each.box for each in objects}
    undrawn = [box for index, box in enumerate(placed.boxes) if index not in drawn]
    return replace(given, objects=objects, undrawn=undrawn)


def _corrected_clicks(sample: Sample, entry: Entry) -> GivenMasks:
    """As ``_corrected_objects``, where objects have no boxes: one may lie anywhere."""
    seen = [m for m in entry["added"] if "state" in m and m["area"]]
    objects = [GivenObject(m["label"], m["segmentation"]) for m in seen]
    for each, mask in zip(objects, seen, strict=True):
        each.teaches = mask["state"] == "corrected" and is_careful(each, sample)
    given = sample.given or GivenMasks([], Instance().to_rle((sample.height, sample.width)))
    drawn = union(each.region for each in objects)
    objects += [each for each in given.objects if not within(each.region, drawn).area]
    left = sorted({m["label"] for m in entry["added"] if not m.keys() & {"state", "given"}})
    undrawn = [Box(label, (0, 0, sample.width, sample.height)) for label in left]
    return replace(given, objects=objects, undrawn=undrawn)


def correction_of(folder: OutputFolder, sample: Sample, entry: Entry) -> GivenMasks:
    """What an image teaches: the objects that a person changed, and not the model's own.

    Its boxes are those of ``with_corrected_boxes``.
    """
    if keeps_objects(entry):
        return (_corrected_objects if sample.boxes else _corrected_clicks)(sample, entry)
    sample, mask = with_corrected_boxes(sample, entry), folder.read_mask(sample.id)
    if sample.boxes and entry["instances"]:
        pairs = enumerate(zip(sample.boxes, entry["instances"], strict=False))
        objects = [GivenObject(b.label, m["segmentation"], i) for i, (b, m) in pairs if m["area"]]
    else:
        found, named = instances_in(mask), sample.labels
        objects = [GivenObject(c, found[c].to_rle(mask.shape)) for c in named if c in found]
    stages = [stage for stage in STAGES if folder.mask_path(sample.id, stage).exists()]
    if "kept" in entry and sample.boxes and entry["instances"]:
        records = (each for each in entry["instances"] if each["area"])
        touched = [each.get("state") == "corrected" or "given" in each for each in records]
    elif "original" in entry:
        touched = list(_touched(objects, sample.boxes, entry["original"], mask))
    elif stages:
        stage = resize_labels(folder.read_mask(sample.id, stages[-1]), mask.shape)
        touched = [unlike_the_stage(each, sample.boxes, stage, mask) for each in objects]
    else:
        touched = [True] * len(objects)
    # What the person added has no weak label, so a stage could not tell it from background.
    others = mask > 0
    for each, changed in zip(objects, touched, strict=True):
        each.teaches = changed and is_careful(each, sample)
        each.region.paint(others, False)
    return GivenMasks(objects, Instance.of(others | (mask == IGNORE)).to_rle(mask.shape))


def _touched(
    objects: list[GivenObject], boxes: list[Box], original: Original, mask: np.ndarray
) -> Iterator[bool]:
    earlier = {(each["label"], tuple(each["bbox"])): each for each in original["instances"]}
    for each in objects:
        if each.box is None:
            yield original["given"] or [each.label, each.region.area] not in original["pixels"]
            continue
        old = earlier.get((each.label, boxes[each.box].bbox))
        if old is None or old.get("given") or old["segmentation"]["size"] != list(mask.shape):
            yield True
        elif old["segmentation"] == each.rle:
            yield False
        else:  # it may only have lost pixels to a neighbour that was redrawn
            now, before = each.region, Instance.from_rle(old["segmentation"])
            yield (
                now.iou(before.where(now.crop(before.window) | (mask[before.window] == 0))) < 0.995
            )
