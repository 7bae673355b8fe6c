"""The files that speak for the whole folder: ``instances.json`` and the report."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..structures import Instance
from ..structures.boxes import box_window, corners
from ..utils.files import write_atomic
from .records import BoxRecord, Entry, Manifest, as_boxes, entry_objects
from .report.page import write_report


def write_summaries(out: Path, manifest: Manifest, entries: Callable[[], Iterator[Entry]]) -> None:
    """``entries`` reads them anew each time, so that only one image's masks are in memory."""
    write_atomic(out / "classes.txt", "".join(f"{n}\n" for n in manifest["classes"]))
    if manifest["recipe"]["instances"]:
        write_atomic(out / "instances.json", _coco_json(manifest, entries))
    else:
        (out / "instances.json").unlink(missing_ok=True)
    write_report(out / "report/index.html", manifest, entries())


def crowd_masks(entry: Entry) -> Iterator[tuple[BoxRecord, dict[str, Any]]]:
    """Each crowd's box, and the COCO fields of that box filled. A void region has no category."""
    size = entry["height"], entry["width"]
    for box, bounds in zip(entry["crowds"], corners(as_boxes(entry["crowds"])), strict=True):
        if box["label"]:
            yield box, Instance.at(box_window(bounds, size)).to_coco(size)


def _coco_json(manifest: Manifest, entries: Callable[[], Iterator[Entry]]) -> Iterator[str]:
    images, ids = [], []
    for entry in entries():
        size = dict(width=entry["width"], height=entry["height"])
        images.append(dict(id=entry["image_id"], file_name=entry["file_name"], **size))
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
    for entry in entries():
        own = dict(iscrowd=0, corrected=True) if entry["corrected"] else dict(iscrowd=0)
        shapes = [
            (box, {k: v for k, v in mask.items() if k not in BoxRecord.__annotations__} | own)
            for box, mask in entry_objects(entry)
            if mask["area"]
        ]
        shapes += [(box, dict(mask, score=0.0, iscrowd=1)) for box, mask in crowd_masks(entry)]
        for box, shape in shapes:
            number = (keep_ids and box["id"]) or next(numbers)
            owner = dict(image_id=entry["image_id"], category_id=category_ids[box["label"]])
            yield separator + json.dumps(dict(id=number, **owner, bbox=box["bbox"], **shape))
            separator = ",\n"
    yield "]}\n"
