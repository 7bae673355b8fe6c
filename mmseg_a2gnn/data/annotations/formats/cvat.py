"""CVAT's XML, for images and for video."""

from __future__ import annotations

import math
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from ....structures import Instance
from ....utils.errors import Unreadable
from ...text import file_name, flag, name, number, numbers, stated_size
from ..records import Annotations, Point, Record, Shape
from .mask_codecs import checked_runs, pasted, runs_box, runs_mask
from .shapes import ellipse, turned_box
from .source import Source

_KINDS = {"polyline": "line", "points": "point", "ellipse": "polygon"}


def owns(source: Source) -> bool:
    return source.xml.tag == "annotations"


def read(source: Source, found: Annotations) -> None:
    root, path = source.xml, source.path
    for declared in root.findall("meta/*/labels/label"):
        if not declared.findtext("parent"):  # else it is a point of a skeleton
            found.classes.append((name(declared.findtext("name")), None))
    frames: dict[tuple[str | None, str | None], Record] = {}
    for image in root.findall("image"):
        record = Record(path, [file_name(image.get("name"), "an image's name")])
        record.split = image.get("subset") or root.findtext("meta/*/subset") or ""
        found.records.append(record)
        frames[image.get("task_id"), image.get("id")] = record
        with found.reading(path, record.names[0], record):
            record.size = stated_size(image.get("width"), image.get("height"))
        for index, item in enumerate(image, 1):
            with found.shape(record, place := f"{record.names[0]}, shape {index}"):
                record.shapes.append(_shape(item, item, place))
    tasks = {task.findtext("id"): task for task in root.findall("meta/project/tasks/task")}
    for track in root.findall("track"):
        task = tasks.get(track.get("task_id"), root.find("meta"))
        for item in track:
            place = f"track {track.get('id')}, frame {item.get('frame')}"
            with found.entry(path, place):
                if item.tag == "attribute" or flag(item.get("outside"), "`outside`"):
                    continue
                key = track.get("task_id"), item.get("frame")
                if key not in frames:
                    frames[key] = _frame(source, item, track, task)
                    found.records.append(frames[key])
                with found.shape(frames[key], place):
                    frames[key].shapes.append(_shape(item, track, place))


def _frame(source: Source, item: Element, track: Element, task: Element | None) -> Record:
    """A video's frames have only numbers, and CVAT names their images after those."""
    record = Record(source.path, [f"frame_{int(number(item.get('frame'), '`frame`')):06d}"])
    record.split = track.get("subset", "")
    if task is not None and (size := task.find(".//original_size")) is not None:
        record.size = stated_size(size.findtext("width"), size.findtext("height"))
    return record


def _shape(item: Element, owner: Element, place: str) -> Shape:
    """``owner`` has the label: it is the shape's track, or the shape itself."""
    label, kind = name(owner.get("label"), "`label`"), _KINDS.get(item.tag, item.tag)
    group = int(number(owner.get("group_id", 0), "`group_id`")) or None
    if item.tag != "mask":
        return Shape(kind, label, _points(item), place, group=group)
    left, top, width, height = map(int, numbers(item, "left", "top", "width", "height"))
    if not item.get("rle", "").strip():
        raise Unreadable("`rle` is missing. Export it again.", "bad value")
    runs = checked_runs(item.get("rle", "").split(","), height, width)
    points = [(x + left, y + top) for x, y in runs_box(runs, width)]
    outline = partial(_draw, runs, (left, top, width, height))
    return Shape(kind, label, points, place, group=group, outline=outline)


def _draw(runs: np.ndarray, box: tuple[int, ...], height: int, width: int) -> Instance:
    return pasted(runs_mask(runs, box[3], box[2]), box[0], box[1], height, width)


def _points(item: Element) -> list[Point]:
    angle = math.radians(number(item.get("rotation", 0), "`rotation`"))
    if item.tag == "box":
        x0, y0, x1, y1 = numbers(item, "xtl", "ytl", "xbr", "ybr")
        return turned_box([(x0, y0), (x1, y1)], angle)
    if item.tag == "ellipse":
        x, y, rx, ry = numbers(item, "cx", "cy", "rx", "ry")
        return ellipse(x, y, rx, ry, angle)
    if item.tag == "cuboid":
        ends = [f"{corner}{face}" for face in "12" for corner in ("tl", "bl", "tr", "br")]
        xs, ys = (numbers(item, *(axis + end for end in ends)) for axis in "xy")
        return list(zip(xs, ys, strict=True))
    if item.tag == "skeleton":
        seen = [p for p in item.findall("points") if not flag(p.get("outside"), "`outside`")]
        return [point for part in seen for point in _points(part)]
    pairs = [pair.partition(",") for pair in item.get("points", "").split(";") if pair.strip()]
    return [(number(x, "x"), number(y, "y")) for x, _, y in pairs]
