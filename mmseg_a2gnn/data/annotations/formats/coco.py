"""COCO's JSON."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from ....structures import Instance
from ....utils.errors import Unreadable
from ...text import TRUE, expect, file_name, flag, keys_of, name, number, show, stated_size
from ..records import Annotations, Point, Record, Shape
from .mask_codecs import checked_runs, coco_counts, runs_box
from .shapes import bounds, box_round, pairs, turned_box
from .source import Source


def owns(source: Source) -> bool:
    return isinstance(source.json, dict) and bool({"images", "annotations"} & source.json.keys())


def _id(value: Any, what: str) -> int | str:
    """7, 7.0 and "7" are one id."""
    text = name(value, what).strip()
    return (
        int(text)
        if text.isascii() and text.removeprefix("-").isdigit() and len(text) < 20
        else text
    )


def _categories(data: dict[str, Any], used: set[str]) -> dict[int | str, str]:
    names: dict[int | str, str] = {}
    entries = expect(data.get("categories"), list, "`categories`")
    for entry in entries:
        category = _id(expect(entry, dict, "a category").get("id"), "a category's id")
        label = name(entry.get("name"), f"the name of category {category}")
        if names.setdefault(category, label) != label:
            raise Unreadable(f"category id {category} has two names. Give each its own id.")
    # Roboflow adds a category 0 that only serves as the parent of the others.
    parents = [entry.get("supercategory") for entry in entries if str(entry["id"]) != "0"]
    if 0 in names and "0" not in used and names[0] in parents:
        del names[0]
    return names


def read(source: Source, found: Annotations) -> None:
    data, path = source.json, source.path
    entries = expect(data.get("annotations", []), list, "`annotations`")
    names = _categories(
        data, {show(e.get("category_id")).strip("'") for e in entries if type(e) is dict}
    )
    found.classes = [(n, i if isinstance(i, int) else None) for i, n in names.items()]

    records: dict[int | str, Record] = {}
    for index, entry in enumerate(expect(data.get("images"), list, "`images`")):
        with found.reading(path, f"images[{index}]"):
            image_id = _id(expect(entry, dict, "an image").get("id"), "`id`")
            if image_id in records:
                records[image_id].broken = True
                raise Unreadable(f"id {image_id} is taken twice. Renumber it.", "duplicate id")
            image = file_name(entry.get("file_name") or entry.get("coco_url"), "`file_name`")
            size = stated_size(entry.get("width"), entry.get("height"))
            records[image_id] = Record(path, [image], size=size, image_id=image_id)
    found.records += records.values()

    single = _crowds_are_objects([e for e in entries if type(e) is dict], source, found)
    marks = source.context.supervision in ("point", "scribble")
    # A keypoint's 1 says that it is hidden, but some tools know only 0 and 1.
    lists = (e.get("keypoints") for e in entries if marks and type(e) is dict)
    seen = 2 if any(2 in points[2::3] for points in lists if type(points) is list) else 1
    for index, entry in enumerate(entries):
        with found.entry(path, place := f"annotations[{index}]"):
            image_id = _id(expect(entry, dict, "an annotation").get("image_id"), "`image_id`")
            if image_id not in records:
                raise Unreadable(
                    f"image {show(image_id)} is not in `images`. Add it.", "unknown id"
                )
            with found.shape(records[image_id], place):
                shape = _labelled(entry, names, place, single)
                if not (marks and _add_marks(shape, entry, seen)):
                    _add_box(shape, entry)
                records[image_id].shapes.append(shape)


def _crowds_are_objects(entries: list[dict[str, Any]], source: Source, found: Annotations) -> bool:
    """CVAT, and tools like it, set ``iscrowd`` on every mask that they store as runs."""
    crowds = [entry for entry in entries if str(entry.get("iscrowd")).lower() in TRUE]
    by_cvat = any("occluded" in keys_of(entry.get("attributes")) for entry in crowds)
    if not crowds or not (by_cvat or len(crowds) == len(entries)):
        return False
    reason = "CVAT marks every brush mask so" if by_cvat else "the file has no others"
    message = (
        f"{len(crowds)} annotations have `iscrowd` 1, and were read as objects, since {reason}. "
        "Give a real crowd `ignore` 1."
    )
    found.warning("crowds", source.path, message)
    return True


def _labelled(
    entry: dict[str, Any], names: dict[int | str, str], place: str, single: bool
) -> Shape:
    """With ``single``, it is one object whatever ``iscrowd`` says."""
    category = _id(entry.get("category_id"), "`category_id`")
    if category not in names:
        raise Unreadable(f"category {show(category)} is not in `categories`. Add it.", "unknown id")
    own_id = entry["id"] if type(entry.get("id")) is int else None
    crowd = flag(entry.get("iscrowd"), "`iscrowd`") and not single
    crowd |= flag(entry.get("ignore"), "`ignore`")
    return Shape("box", names[category], [], place, crowd, own_id)


def _add_marks(shape: Shape, entry: dict[str, Any], seen: int) -> bool:
    """Makes ``shape`` its keypoints whose visibility is ``seen``, or its brush, if it has any."""
    listed = expect(entry.get("keypoints") or [], list, "`keypoints`")
    values = [number(value, "`keypoints`") for value in listed]
    if len(values) % 3:
        raise Unreadable("`keypoints` must be x, y and visibility for each point.", "bad value")
    triples = zip(values[::3], values[1::3], values[2::3], strict=True)
    if points := [(x, y) for x, y, visibility in triples if visibility >= seen]:
        shape.kind, shape.points = "point", points
    elif isinstance(runs := entry.get("segmentation"), dict) and not shape.crowd:
        shape.kind, shape.points, shape.outline = "mask", _extent(runs), partial(_draw, runs)
    return shape.kind != "box"


def _add_box(shape: Shape, entry: dict[str, Any]) -> None:
    if segmentation := entry.get("segmentation"):
        shape.outline = partial(_draw, segmentation)
    if segmentation and not entry.get("bbox"):
        points = _extent(segmentation)
        shape.kind, shape.points = "mask", box_round(points) if points else []
        return
    if len(expect(entry.get("bbox"), list, "`bbox`")) != 4:
        raise Unreadable("`bbox` must be four numbers: x, y, width and height.", "bad value")
    x, y, w, h = (number(value, "`bbox`") for value in entry["bbox"])
    shape.points, shape.bbox = [(x, y), (x + w, y + h)], (x, y, w, h)
    # CVAT stores a box unturned, with its angle. The box of a polygon or mask is already right.
    attributes = entry.get("attributes")
    angle = attributes.get("rotation") if isinstance(attributes, dict) else None
    if angle and (not segmentation or _is_rectangle(segmentation)):
        shape.points = turned_box(shape.points, math.radians(number(angle, "`rotation`")))
        shape.bbox, shape.outline = None, None


def _polygons(segmentation: Any) -> list[list[Point]]:
    parts = expect(segmentation, list, "`segmentation`")
    return [
        pairs([number(value, "`segmentation`") for value in expect(part, list, "a polygon")])
        for part in (parts if isinstance(parts[0], list) else [parts])
    ]


def _runs(segmentation: dict[str, Any]) -> tuple[np.ndarray, int, int]:
    """With the height and the width. COCO's runs go down the columns."""
    size = [int(number(v, "`size`")) for v in expect(segmentation.get("size"), list, "`size`")]
    if len(size) != 2:
        raise Unreadable("`size` must be two numbers: height and width.", "bad value")
    counts = segmentation.get("counts")
    counts = coco_counts(counts) if isinstance(counts, str) else counts
    return checked_runs(counts, *size), size[0], size[1]


def _extent(segmentation: Any) -> list[Point]:
    if isinstance(segmentation, dict):
        runs, height, _ = _runs(segmentation)
        return [(x, y) for y, x in runs_box(runs, height)]
    return [point for polygon in _polygons(segmentation) for point in polygon]


def _is_rectangle(segmentation: Any) -> bool:
    if isinstance(segmentation, dict) or len(points := set(_extent(segmentation))) != 4:
        return False
    x0, y0, x1, y1 = bounds(list(points))
    return points == {(x0, y0), (x1, y0), (x1, y1), (x0, y1)}


def _draw(segmentation: Any, height: int, width: int) -> Instance:
    if not isinstance(segmentation, dict):
        return Instance.from_polygons(_polygons(segmentation), (height, width))
    runs, rows, columns = _runs(segmentation)
    if (rows, columns) != (height, width):
        message = f"its mask is {columns}x{rows}, but its image is {width}x{height}. Correct it."
        raise Unreadable(message, "size mismatch")
    return Instance.from_runs(runs, height)
