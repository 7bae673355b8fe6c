"""Clicks: in one CSV file, in napari's or ImageJ's table for each image, or What's the Point's."""

from __future__ import annotations

import re

from ....utils.errors import Unreadable
from ...classes import BACKGROUND
from ...names import class_named_by, is_image_name
from ...text import expect, file_name, name, number, stated_size, tidy
from ..records import Annotations, Point, Record, Shape
from .csv_table import CLASS_COLUMNS, IMAGE_COLUMNS, Header, check_width, find_columns, whole_number
from .source import Source

#: The names of x and y. The first pair that fits is taken.
_AXES = (
    "x y", "col row", "column row", "axis2 axis1", "axis1 axis0", "centroid1 centroid0", "xm ym",
    "cx cy", "xcenter ycenter", "centerx centery", "pointx pointy", "posx posy",
)  # fmt: skip
_COLUMNS = {
    "image": IMAGE_COLUMNS,
    "class": (*CLASS_COLUMNS, "classid", "categoryid", "type", "species"),
    "width": ("width", "imagewidth"),
    "height": ("height", "imageheight"),
}


def owns_json(source: Source) -> bool:
    lists = list(source.json.values()) if isinstance(source.json, dict) else []
    if not lists or not all(isinstance(clicks, list) for clicks in lists):
        return False
    first = next((clicks[0] for clicks in lists if clicks), {"x": 0})
    return source.named or (isinstance(first, dict) and bool({"x", "y", "cls"} & first.keys()))


def read_json(source: Source, found: Annotations) -> None:
    """``{image: [{x, y, cls}]}``, where ``cls`` is a line of ``classes.txt``."""
    for image, clicks in source.json.items():
        record = Record(source.path, [file_name(image, "an image's id")])
        found.records.append(record)
        for index, click in enumerate(clicks):
            with found.shape(record, place := f"{image}[{index}]"):
                click = expect(click, dict, "a click")
                point = number(click.get("x"), "`x`"), number(click.get("y"), "`y`")
                record.shapes.append(_click(name(click.get("cls"), "`cls`"), point, place))
    _detect_fractions(found.records)


def _click(label: str, point: Point, place: str) -> Shape:
    return Shape("point", name(whole_number(tidy(label))), [point], place, numbered=True)


def _detect_fractions(records: list[Record]) -> None:
    values = [v for record in records for shape in record.shapes for v in shape.points[0]]
    if all(abs(value) <= 1.5 for value in values) and any(value % 1 for value in values):
        for record in records:
            record.units = "fractions"


def _columns(words: list[str]) -> dict[str, int]:
    """Empty unless there are an x and a y."""
    x, y = next((pair.split() for pair in _AXES if set(pair.split()) <= set(words)), (None, None))
    return find_columns(words, _COLUMNS | {"x": [x], "y": [y]}) if x and y else {}


def _header(source: Source) -> Header | None:
    if header := source.table.header(_columns):
        return header
    separator, first = source.table.without_header()
    if len(first) == 4 and all(re.fullmatch(r"[-\d.,]+", cell) for cell in first[1:3]):
        return Header(separator, 0, ["image", "x", "y", "class"])
    return None


def _wanted(source: Source) -> bool:
    """Many tables have an x and a y, so they are only taken for clicks where those are wanted."""
    return source.context.supervision in ("point", "scribble")


def owns_per_image(source: Source) -> bool:
    if not _wanted(source) or not (header := source.table.header(_columns)):
        return False
    if "image" not in (columns := _columns(header.words)):
        return "vertexindex" not in header.words  # napari's shapes
    numbers_points = header.words[columns["image"]] in ("id", "frame")
    return numbers_points and "axis0" in header.words


def owns_csv(source: Source) -> bool:
    columns = _columns(header.words) if (header := _header(source)) else {}
    return "image" in columns and ("class" in columns or _wanted(source))


def read_per_image(source: Source, found: Annotations) -> None:
    """napari's points are rows and columns. ImageJ's ``Label`` is the image, not the class."""
    header = source.table.header(_columns)
    assert header is not None
    columns = _columns(header.words)
    columns |= find_columns(header.words, {"counter": ["counter"], "slice": ["slice", "axis0"]})
    rows = source.table.below(header, [columns["x"], columns["y"]])
    if "class" in columns and all(
        is_image_name(r[columns["class"]].split(":")[0]) for _, r in rows
    ):
        columns["title"] = columns.pop("class")
    stacked = columns.get("slice", columns["y"]) != columns["y"]
    if stacked and "title" not in columns and len({r[columns["slice"]] for _, r in rows}) > 1:
        raise Unreadable("has points in several slices. Save a table for each image.", "bad value")
    records = {} if rows else {"": Record(source.path, source.image_names())}
    default = "" if {"class", "counter"} & columns.keys() else _file_class(source, found)
    for line_number, cells in rows:
        row = {key: cells[index] for key, index in columns.items()}
        titles = [part for part in row.get("title", "").split(":")[::-1] if is_image_name(part)]
        key = titles[0] if titles else ""
        record = records.setdefault(key, Record(source.path, titles or source.image_names()))
        with found.shape(record, place := f"line {line_number}"):
            check_width(cells, header)
            if header.words[0] in ("", "index") and cells[0]:  # a row of totals is no point
                number(cells[0], "the point's number")
            label = row.get("class", default)
            if "counter" in row and "class" not in row:  # ImageJ counts them from 0
                label = name(number(row["counter"], "the counter") + 1)
            # napari's first pixel starts at -0.5.
            x, y = (0 if -0.5 <= (v := number(row[axis], axis)) < 0 else v for axis in "xy")
            record.shapes.append(_click(label, (x, y), place))
    found.records += records.values()
    _detect_fractions(found.records)


def _file_class(source: Source, found: Annotations) -> str:
    classes = [BACKGROUND, *(source.context.classes or [])]
    return class_named_by(source.path, classes) or source.only_class(found)


def read_csv(source: Source, found: Annotations) -> None:
    header = _header(source)
    assert header is not None
    columns, records = _columns(header.words), dict[str, Record]()
    default = "" if "class" in columns else _file_class(source, found)
    numeric = [columns[key] for key in ("x", "y", "width", "height") if key in columns]
    for line_number, cells in source.table.below(header, numeric):
        with found.entry(source.path, place := f"line {line_number}"):
            row = {key: cells[index] for key, index in columns.items()}
            image = file_name(row["image"], "the image")
            record = records.setdefault(image, Record(source.path, [image]))
            with found.shape(record, place):
                check_width(cells, header)
                if row["x"] or row["y"] or row.get("class"):
                    # If these are a box's, they will not be the image's, and that is an error.
                    record.size = stated_size(row.get("width"), row.get("height"))
                    point = number(row["x"], "x"), number(row["y"], "y")
                    record.shapes.append(_click(row.get("class", default), point, place))
    found.records += records.values()
    _detect_fractions(found.records)
