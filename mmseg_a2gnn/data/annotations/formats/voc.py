"""PASCAL VOC's XML and class lists, with what other tools add to that XML."""

from __future__ import annotations

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from ....utils.errors import Unreadable
from ...names import image_stem
from ...text import decimal_points, flag, name, number, show, stated_size
from ..records import Annotations, Point, Record, Shape
from .shapes import box_round, centred_box, turned_box
from .source import Source

_WORDS = ("name", "tag", "filename", "folder", "path")
_SCRIBBLESUP_NAMES = {
    "plane": "aeroplane",
    "bike": "bicycle",
    "table": "diningtable",
    "plant": "pottedplant",
    "monitor": "tvmonitor",
}


def owns(source: Source) -> bool:
    return source.xml.tag == "annotation"


def read(source: Source, found: Annotations) -> None:
    root, path = source.xml, source.path
    # Stock loaders pair files by stem, and <filename> goes stale when photos are renamed.
    stated = (root.findtext("filename") or "").strip()
    names = [stated, path.stem] if image_stem(stated) == path.stem else [path.stem, stated]
    record = Record(path, [n for n in names if n])
    found.records.append(record)
    values = [item for item in root.iter() if item.text and item.tag not in _WORDS]
    plain = decimal_points(str(item.text).strip() for item in values)
    for item in values if plain else []:
        item.text = plain.get(str(item.text).strip(), item.text)
    with found.reading(path, "<size>", record):
        record.size = stated_size(
            root.findtext("size/width") or root.findtext("imagesize/ncols"),
            root.findtext("size/height") or root.findtext("imagesize/nrows"),
        )
    for index, item in enumerate(root.findall("object"), 1):
        with found.shape(record, place := f"object {index}"):
            if not flag(item.findtext("deleted"), "<deleted>"):
                kind, points = _geometry(item)
                label = name(item.findtext("name"), "<name>")
                record.shapes.append(Shape(kind, label, points, place))
    for index, item in enumerate(root.findall("polygon"), 1):
        with found.shape(record, place := f"polygon {index}"):
            label = name(item.findtext("tag"), "<tag>").strip()
            label = _SCRIBBLESUP_NAMES.get(label, label)
            record.shapes.append(Shape("scribble", label, _vertices(item), place))


def _values(item: Element, *keys: str) -> list[float]:
    return [number(item.findtext(key), f"<{key}>") for key in keys]


def _vertices(item: Element) -> list[Point]:
    """From ``<pt>`` or ``<point>`` children, or from ``<x1>``, ``<y1>`` and so on."""
    if children := item.findall("pt") + item.findall("point"):
        values = [_values(child, "x", "y") for child in children]
    else:
        ends = [child.tag[1:] for child in item if re.fullmatch(r"x\d+", child.tag)]
        values = [_values(item, f"x{end}", f"y{end}") for end in ends]
    return [(x, y) for x, y in values]


def _rotation(item: Element) -> float:
    """CVAT's, which turns the stored box about its centre."""
    for attribute in item.findall("attributes/attribute"):
        if (attribute.findtext("name") or "").strip().lower() == "rotation":
            return math.radians(number(attribute.findtext("value") or 0, "the rotation"))
    stated = re.search(r"\brotation=([^,\s]+)", item.findtext("attributes") or "")
    degrees = stated[1] if stated else item.findtext("rotation") or 0
    return math.radians(number(degrees, "the rotation"))


def _from_zero(low: float, high: float) -> tuple[float, float]:
    """VOC counts pixels from 1. Tools that count from 0 write 0 at the edge, which is no fault."""
    if low > high:
        return _from_zero(high, low)[::-1]
    return low - min(1, max(low, 0)), high


def _geometry(item: Element) -> tuple[str, list[Point]]:
    # Direct children only: a <part> has a name and a box of its own.
    box = item.find("bndbox")
    if box is not None and box.find("xmin") is not None:
        x0, y0, x1, y1 = _values(box, "xmin", "ymin", "xmax", "ymax")
        (x0, x1), (y0, y1) = _from_zero(x0, x1), _from_zero(y0, y1)
        return "box", turned_box([(x0, y0), (x1, y1)], _rotation(item))
    if (turned := item.find("robndbox")) is not None and turned.find("cx") is not None:
        *upright, angle = _values(turned, "cx", "cy", "w", "h", "angle")
        return "box", turned_box(centred_box(*upright), angle)
    for outline in item.find("polygon"), box, turned:
        if outline is not None and (points := _vertices(outline)):
            if outline.tag == "polygon" and item.findtext("type") != "bounding_box":
                return "polygon", points
            return "box", turned_box(box_round(points), _rotation(item))
    if (box := item.find("segm/box")) is not None:  # LabelMe 3.0's mask, which is another file
        x0, y0, x1, y1 = _values(box, "xmin", "ymin", "xmax", "ymax")
        return "box", [(x0, y0), (x1, y1)]
    raise Unreadable(
        "has no <bndbox> with <xmin>, no <robndbox> and no <polygon>. Add one.", "bad value"
    )


def _class_of(path: Path) -> str:
    return path.stem.rpartition("_")[0] or path.stem


def owns_class_list(source: Source) -> bool:
    wanted = source.context.supervision == "tag" and "_" in source.path.stem
    return source.path.parent.name.lower() == "main" and (source.named or wanted)


def read_class_list(source: Source, found: Annotations) -> None:
    """``ImageSets/Main/CLASS_SPLIT.txt``: 1 is present, 0 present but difficult, -1 absent."""
    label = name(_class_of(source.path))
    for line_number, line in source.lines:
        *image, state = line.rsplit(maxsplit=1)
        if not image or state not in ("1", "0", "-1"):
            raise Unreadable(f"line {line_number} is {show(line)}. Write an id, then 1, 0 or -1.")
        tags = [] if state == "-1" else [Shape("tag", label, [], f"line {line_number}")]
        found.records.append(Record(source.path, image, tags))
