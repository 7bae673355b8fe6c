"""The files that speak for the whole folder: ``instances.json``, the report and the queue."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..structures import Instance
from ..structures.boxes import box_window, corners
from ..utils.files import digest, write_atomic
from .items import Row, rows_of
from .records import BoxRecord, Entry, Manifest, MaskRecord, as_boxes, entry_objects
from .report.page import report_row, write_report_rows
from .states import is_marked_whole

_PRIVATE = {*BoxRecord.__annotations__, "state", "draft", "hidden"}
_QUEUE = "state/queue.json"


class ImageSummary(NamedTuple):
    """One image's part of those files, as JSON, so that they can be put together quickly.

    Attributes:
        ids: The input's ids of its boxes.
        annotations: Each with the input's id of its box, which its JSON lacks.
        report: Its score and id, by which the report sorts, and its row there.
        queue: Its id and its ``rows_of``, as a pair in a JSON object.
    """

    image: str
    ids: list[int]
    annotations: list[tuple[int | None, str]]
    report: tuple[float, str, str]
    queue: str


def summary_of(entry: Entry, manifest: Manifest) -> ImageSummary:
    size = dict(width=entry["width"], height=entry["height"])
    image = dict(id=entry["image_id"], file_name=entry["file_name"], **size)
    ids = [box["id"] for box in entry["boxes"] + entry["crowds"] if box["id"] is not None]
    shapes = [
        (box, {k: v for k, v in mask.items() if k not in _PRIVATE} | coco_marks(entry, mask))
        for box, mask in entry_objects(entry)
        if mask["area"]
    ]
    shapes += [(box, dict(mask, score=0.0, iscrowd=1)) for box, mask in crowd_masks(entry)]
    annotations = []
    for box, shape in shapes:
        category = manifest["category_ids"][box["label"] - 1]
        owner = dict(image_id=entry["image_id"], category_id=category, bbox=box["bbox"])
        annotations.append((box["id"], json.dumps(owner | shape)))
    queue = json.dumps({entry["id"]: rows_of(entry, bool(manifest["recipe"]["instances"]))})
    return ImageSummary(json.dumps(image), ids, annotations, report_row(entry), queue[1:-1])


def coco_marks(entry: Entry, mask: MaskRecord) -> dict[str, Any]:
    """What an object's COCO annotation says of who made it."""
    marks: dict[str, Any] = dict(iscrowd=0)
    if "state" in mask or is_marked_whole(entry):
        marks["corrected"] = True
    return marks | {key: value for key, value in mask.items() if key == "state"}


def write_summaries(
    out: Path, manifest: Manifest, summaries: Callable[[], Iterable[ImageSummary]]
) -> None:
    """``summaries`` is called twice, so that only one image's masks need be in memory."""
    images, ids, rows, queue = [], [], [], []
    for summary in summaries():
        images.append(summary.image)
        ids += summary.ids
        rows.append(summary.report)
        queue.append(summary.queue)
    write_atomic(out / "classes.txt", "".join(f"{n}\n" for n in manifest["classes"]))
    if manifest["recipe"]["instances"]:
        write_atomic(out / "instances.json", _coco_json(manifest, images, ids, summaries()))
    else:
        (out / "instances.json").unlink(missing_ok=True)
    write_report_rows(out / "report/index.html", manifest, rows)
    report = digest((out / "report/index.html").read_bytes())
    write_atomic(out / _QUEUE, f'{{"report": "{report}", "images": {{{", ".join(queue)}}}}}')


def stored_queue(out: Path) -> dict[str, list[Row]] | None:
    """Each image's ``rows_of``. None if they are missing, or older than the report."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads((out / _QUEUE).read_bytes())
        if stored["report"] == digest((out / "report/index.html").read_bytes()):
            return stored["images"]
    return None


def crowd_masks(entry: Entry) -> Iterator[tuple[BoxRecord, dict[str, Any]]]:
    """Each crowd's box, and the COCO fields of that box filled. A void region has no category."""
    size = entry["height"], entry["width"]
    for box, bounds in zip(entry["crowds"], corners(as_boxes(entry["crowds"])), strict=True):
        if box["label"]:
            yield box, Instance.at(box_window(bounds, size)).to_coco(size)


def _coco_json(
    manifest: Manifest, images: list[str], ids: list[int], summaries: Iterable[ImageSummary]
) -> Iterator[str]:
    # pycocotools takes an annotation id of 0 for "no match", and mmdet refuses repeated ones.
    keep_ids = all(ids) and len(set(ids)) == len(ids)
    numbers = itertools.count(max(ids, default=0) + 1 if keep_ids else 1)
    names = zip(manifest["category_ids"], manifest["classes"][1:], strict=True)
    info = json.dumps(dict(description="Model-labelled masks from mmseg-a2gnn"))
    categories = json.dumps([dict(id=number, name=name) for number, name in names])
    yield f'{{"info": {info}, "images": [{", ".join(images)}], "categories": {categories}, '
    yield '"annotations": ['
    separator = ""
    for summary in summaries:
        for own_id, text in summary.annotations:
            yield f'{separator}{{"id": {(keep_ids and own_id) or next(numbers)}, {text[1:]}'
            separator = ",\n"
    yield "]}\n"
