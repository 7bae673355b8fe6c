"""The JSON of LabelMe and X-AnyLabeling, one file an image."""

from __future__ import annotations

import base64
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....structures import Instance
from ....utils.errors import Unreadable
from ...classes import class_key
from ...images.decoding import opened
from ...names import image_stem
from ...text import expect, file_name, name, number, parse_json, read_text, stated_size
from ..records import Annotations, Point, Record, Shape
from .mask_codecs import mask_box, pasted
from .shapes import bounds, box_round, ellipse
from .source import Source

_KINDS = {
    "rectangle": "box",
    "linestrip": "line",
    "points": "point",
    # These are stored as their four corners, already turned.
    "oriented_rectangle": "polygon",
    "rotation": "polygon",
    "quadrilateral": "polygon",
}


def owns(source: Source) -> bool:
    return isinstance(source.json, dict) and "shapes" in source.json


def read(source: Source, found: Annotations) -> None:
    data, path = source.json, source.path
    stated = file_name(data.get("imagePath") or path.stem, "`imagePath`")
    record = Record(path, [stated] if image_stem(stated) == path.stem else [path.stem, stated])
    found.records.append(record)
    if data.get("imageData"):
        record.embedded = partial(_embedded, path, source.context.encoding)
    with found.reading(path, record=record):
        record.size = stated_size(data.get("imageWidth"), data.get("imageHeight"))
        for label, ticked in expect(data.get("flags") or {}, dict, "`flags`").items():
            if ticked is True:
                record.shapes.append(Shape("tag", name(label), [], "flags"))
        for index, entry in enumerate(expect(data["shapes"], list, "`shapes`")):
            with found.shape(record, place := f"shapes[{index}]"):
                record.shapes.append(_shape(expect(entry, dict, "a shape"), place))


def _unpacked(value: Any, what: str) -> bytes:
    try:
        return base64.b64decode(expect(value, str, what).rpartition(",")[2])
    except ValueError as error:
        raise Unreadable(f"{what} is damaged. Save the file again.", "bad value") from error


def _embedded(path: Path, encoding: str | None) -> bytes:
    return _unpacked(parse_json(read_text(path, encoding))["imageData"], "`imageData`")


def _point(pair: Any) -> Point:
    if len(expect(pair, list, "a point")) != 2:
        raise Unreadable("a point must be two numbers: x and y.", "bad value")
    return number(pair[0], "x"), number(pair[1], "y")


def _shape(entry: dict[str, Any], place: str) -> Shape:
    kind = class_key(name(entry.get("shape_type") or "polygon", "`shape_type`"))
    points = [_point(pair) for pair in expect(entry.get("points"), list, "`points`")]
    group = entry["group_id"] if type(entry.get("group_id")) is int else None
    label = name(entry.get("label"), "`label`")
    shape = Shape(_KINDS.get(kind, kind), label, points, place, group=group)
    if kind == "circle" and len(points) == 2:
        radius = math.dist(*points)
        shape.kind, shape.points = "polygon", ellipse(*points[0], radius, radius)
    elif kind == "rectangle" and points:  # its corners come in the order of the drag
        shape.points = box_round(points)
    elif kind == "mask" and points and entry.get("mask"):
        png, (left, top) = _unpacked(entry["mask"], "`mask`"), map(int, bounds(points)[:2])
        shape.points = mask_box(Instance.of(_patch(png), left, top))
        shape.outline = partial(_draw, png, left, top)
    return shape


def _patch(png: bytes) -> np.ndarray:
    with opened(png) as image:
        return np.asarray(image if image.mode == "P" else image.convert("L")) > 0


def _draw(png: bytes, left: int, top: int, height: int, width: int) -> Instance:
    return pasted(_patch(png), left, top, height, width)
