"""Bringing corrected polygons back into an output folder."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pycocotools import mask as coco_mask

from ..annotations.classes import class_key
from ..annotations.names import image_stem
from ..annotations.problems import describe
from ..annotations.records import Record, Shape, Unreadable
from ..annotations.shapes import bounds
from ..annotations.survey import read_annotations
from ..annotations.text import show
from ..errors import InputError
from ..ops.boxes import box_window, corners, covered
from ..ops.rle import WHOLE, encode
from ..output.entries import describe_mask, entry_boxes
from ..output.mask_files import png_bytes
from ..output.store import Entry, OutputFolder
from ..output.summary import write_summaries
from ..runtime.console import warn
from ..runtime.files import write_atomic
from ..structures import IGNORE
from .polygons import Polygon, fill, objects_of, trace


def import_polygons(folder: OutputFolder, files: Sequence[Path]) -> int:
    """Nothing is written unless every file is good. Returns the number of images."""
    folder.finished_manifest()
    with folder.locked():
        manifest = folder.finished_manifest()
        labels = {class_key(name): label for label, name in enumerate(manifest["classes"])}
        found, records = read_annotations(files), {}
        for record in found.records:
            with found.reading(record.source):
                image = _check(record, folder, manifest, labels)
                if image in records:
                    raise Unreadable(f"{show(image)} is corrected twice. Import one of the two.")
                records[image] = record
        if errors := [problem for problem in found.problems if problem.severity == "error"]:
            raise InputError(f"Nothing was imported.\n{describe(errors, most=None)}")
        for image, record in records.items():
            _apply(folder, folder.entry(image), record, labels, manifest)
        write_summaries(folder, manifest)
    return len(records)


def _check(
    record: Record, folder: OutputFolder, manifest: dict[str, Any], labels: dict[str, int]
) -> str:
    """Returns the image's id."""
    image = next((s for s in map(image_stem, record.names) if s in manifest["images"]), None)
    if image is None:
        raise Unreadable(f"{show(record.names[0])} is not in {folder.path}. Check the folder.")
    entry = folder.entry(image)
    if record.size != (entry["width"], entry["height"]) or record.image_id is not None:
        raise Unreadable(
            f"is not LabelMe or CVAT polygons for an image of {entry['width']}x{entry['height']}. "
            "Correct the files that `a2gnn export` writes."
        )
    for shape in record.shapes:
        if class_key(shape.name) not in labels:
            raise Unreadable(f"{shape.place}: {show(shape.name)} is not in classes.txt. Rename it.")
        if shape.kind != "tag" and (shape.kind not in ("polygon", "box") or len(shape.points) < 2):
            raise Unreadable(f"{shape.place} is a {shape.kind}. Make it a polygon.")
    return image


def _vertices(shape: Shape) -> Polygon:
    if shape.kind == "polygon":
        return np.array(shape.points)
    x0, y0, x1, y1 = bounds(shape.points)
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]])


def _assign(
    entry: Entry, old: list[tuple[int, np.ndarray]], shapes: Sequence[Shape], labels: dict[str, int]
) -> list[tuple[int, list[Polygon]]]:
    """Each earlier object's polygons, and then each new object's, with their labels."""
    objects: list[tuple[int, list[Polygon]]] = [(label, []) for label, _ in old]
    boxes = corners(entry_boxes(entry) + entry_boxes(entry, "added"))
    size = entry["height"], entry["width"]
    places = {(label, group): group - 1 for group, (label, _) in enumerate(old, 1)}
    for shape in sorted(shapes, key=lambda shape: shape.group is None):
        label, polygon = labels[class_key(shape.name)], _vertices(shape)
        place = places.get((label, shape.group or 0))
        if place is None and shape.group is None:  # redrawn: its box is the one that holds it
            part = fill([polygon], size)
            fits = [
                (not objects[i][1], inside.sum() / (inside.size + part.sum() - inside.sum()), i)
                for i, inside in enumerate(part[box_window(box, size)] for box in boxes)
                if objects[i][0] == label and inside.sum() > 0.5 * part.sum()
            ]
            place = max(fits)[2] if fits else None
        if place is None:
            place = len(objects)
            objects.append((label, []))
            if shape.group:
                places[label, shape.group] = place
        objects[place][1].append(polygon)
    return objects


def _apply(
    folder: OutputFolder,
    entry: Entry,
    record: Record,
    labels: dict[str, int],
    manifest: dict[str, Any],
) -> None:
    image, size = entry["id"], (entry["height"], entry["width"])
    state = folder.mask_state(image, entry)
    before = np.zeros(size, np.uint8) if state == "absent" else folder.read_mask(image)
    old = objects_of(entry, before)
    objects = _assign(entry, old, [s for s in record.shapes if s.kind != "tag"], labels)

    layers = []
    for index, (label, polygons) in enumerate(objects):
        part = fill(polygons, size)
        untouched = index < len(old) and np.array_equal(part, fill(trace(old[index][1]), size))
        part = old[index][1] if untouched else part  # polygons only approximate it
        # What the user drew goes over what they left, smaller over larger, erasers over all.
        layers.append(((label == 0, not untouched, -part.sum(), index), np.flatnonzero(part)))
    owner = np.full(size, -1)
    for (*_, index), pixels in sorted(layers, key=lambda layer: layer[0]):
        owner.flat[pixels] = index
    mask = np.array([*(label for label, _ in objects), 0], np.uint8)[owner]
    mask[covered(corners(entry_boxes(entry, "crowds")), size) & (owner < 0)] = IGNORE

    count, added, kept = len(entry["boxes"]), [], []
    for index, (label, _) in enumerate(objects if manifest["recipe"]["instances"] else []):
        instance = dict(encode(owner == index, WHOLE, size), score=1.0)
        if index < count:
            kept.append(instance)
            if not instance["area"]:
                warn(f"{record.source}: box {index + 1} of {image} has no polygon, so no instance.")
        elif label and instance["area"]:
            bbox = coco_mask.toBbox(instance["segmentation"]).tolist()
            added.append(dict(instance, label=label, bbox=bbox, id=None))

    path, inputs = folder.mask_path(image), manifest["images"][image]
    if (
        (state == "edited" or entry["corrected"])
        and state != "absent"
        and not np.array_equal(before, mask)
    ):
        backup = folder.keep_copy(image)
        warn(f"{path} had been corrected before. That version is now {backup}.")
    write_atomic(path, data := png_bytes(mask))
    changes = dict(corrected=True, score=1.0, instances=kept, added=added, inputs=inputs)
    folder.write_entry(entry | describe_mask(folder, image, mask, data) | changes)
