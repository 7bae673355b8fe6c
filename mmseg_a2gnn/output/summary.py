"""The files that speak for the whole folder: ``instances.json`` and the report."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..structures.boxes import box_window, corners
from ..structures.rle import encode
from ..utils.files import write_atomic
from .entries import entry_boxes, entry_instances
from .folder import Entry, OutputFolder
from .report.page import write_report


def write_summaries(folder: OutputFolder, manifest: dict[str, Any]) -> None:
    def entries() -> Iterator[Entry]:
        return map(folder.entry, manifest["images"])

    write_atomic(folder.path / "classes.txt", "".join(f"{n}\n" for n in manifest["classes"]))
    if manifest["recipe"]["instances"]:
        write_atomic(folder.path / "instances.json", _coco_json(folder, manifest))
    else:
        (folder.path / "instances.json").unlink(missing_ok=True)
    write_report(folder.path / "report/index.html", manifest, entries())


def _coco_json(folder: OutputFolder, manifest: dict[str, Any]) -> Iterator[str]:
    """In pieces, so that no more than one image's masks are in memory."""
    images, ids = [], []
    for entry in map(folder.entry, manifest["images"]):
        fields = {key: entry[key] for key in ("file_name", "width", "height")}
        images.append(dict(id=entry["image_id"], **fields))
        ids += [box["id"] for box in entry["boxes"] + entry["crowds"] if box["id"] is not None]
    # pycocotools takes an annotation id of 0 for "no match", and mmdet refuses repeated ones.
    keep_ids = all(ids) and len(set(ids)) == len(ids)
    numbers = itertools.count(max(ids, default=0) + 1 if keep_ids else 1)
    category_ids = [None, *manifest["category_ids"]]
    categories = [
        dict(id=i, name=n) for i, n in zip(category_ids, manifest["classes"], strict=True)
    ]
    head = dict(info=dict(description="Model-labelled masks from mmseg-a2gnn"), images=images)
    yield json.dumps(dict(head, categories=categories[1:]))[:-1] + ', "annotations": ['

    separator = ""
    for entry in map(folder.entry, manifest["images"]):
        marks = dict(corrected=True) if entry["corrected"] else {}
        shapes = [(box, dict(mask, iscrowd=0, **marks)) for box, mask in entry_instances(entry)]
        size = entry["height"], entry["width"]
        for box, bounds in zip(entry["crowds"], corners(entry_boxes(entry, "crowds")), strict=True):
            if not box["label"]:  # a void region has no category
                continue
            window = box_window(bounds, size)
            filled = np.ones(size, bool)[window]
            shapes.append((box, dict(encode(filled, window, size), score=0.0, iscrowd=1)))
        for box, shape in shapes:
            number = (keep_ids and box["id"]) or next(numbers)
            owner = dict(image_id=entry["image_id"], category_id=category_ids[box["label"]])
            yield separator + json.dumps(dict(id=number, **owner, bbox=box["bbox"], **shape))
            separator = ",\n"
    yield "]}\n"
