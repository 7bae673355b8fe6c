"""Clicks and tags in CSV files, and What's the Point's JSON."""

from __future__ import annotations

import re

from ...text import expect, file_name, name, number, stated_size, tidy
from ..records import Annotations, Record, Shape
from .csv_table import CLASS_COLUMNS, IMAGE_COLUMNS, Header, check_width, find_columns, whole_number
from .source import Source

_COLUMNS = {"image": IMAGE_COLUMNS, "class": CLASS_COLUMNS, "x": ("x",), "y": ("y",)}
_SIZE = {"width": ("width",), "height": ("height",)}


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
                label = name(click.get("cls"), "`cls`")
                record.shapes.append(Shape("point", label, [point], place, numbered=True))


def _header(source: Source) -> Header | None:
    table = source.table
    if header := table.header(lambda w: {"image", "class"} <= find_columns(w, _COLUMNS).keys()):
        return header
    separator, first = table.without_header()
    if len(first) == 4 and all(re.fullmatch(r"[-\d.,]+", cell) for cell in first[1:3]):
        return Header(separator, 0, ["image", "x", "y", "class"])
    return Header(separator, 0, ["image", "class"]) if len(first) == 2 else None


def owns_csv(source: Source) -> bool:
    return _header(source) is not None


def read_csv(source: Source, found: Annotations) -> None:
    header = _header(source)
    assert header is not None
    columns, width = find_columns(header.words, _COLUMNS | _SIZE), len(header.words)
    clicks = {"x", "y"} <= columns.keys()
    records: dict[str, Record] = {}
    for line_number, cells in source.table.below(header):
        with found.entry(source.path, place := f"line {line_number}"):
            row = {key: cells[index] for key, index in columns.items()}
            image = file_name(row["image"], "the image")
            record = records.setdefault(image, Record(source.path, [image]))
            with found.shape(record, place):
                if clicks or columns["class"] != width - 1:
                    check_width(cells, header)
                if not clicks:
                    tags = map(tidy, re.split("[;|,]", ";".join([row["class"], *cells[width:]])))
                    record.shapes += [Shape("tag", name(t), [], place) for t in tags if t]
                elif row["x"] or row["y"] or row["class"]:
                    # If these are a box's, they will not be the image's, and that is an error.
                    record.size = stated_size(row.get("width"), row.get("height"))
                    point = number(row["x"], "x"), number(row["y"], "y")
                    label = name(whole_number(tidy(row["class"])))
                    record.shapes.append(Shape("point", label, [point], place, numbered=True))
    found.records += records.values()
