"""Label Studio's JSON, JSON-MIN and CSV. Coordinates are percentages of the image."""

from __future__ import annotations

import base64
import math
import re
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import parse_qs, unquote

from ....utils.errors import Unreadable
from ...classes import class_key
from ...names import is_image_name, path_parts, without_upload_prefix
from ...text import (
    expect,
    fields,
    file_name,
    keys_of,
    name,
    number,
    numbers,
    parse_json,
    show,
    stated_size,
)
from ..records import Annotations, Point, Record, Shape
from .csv_table import Header, check_width
from .mask_codecs import brush_mask, mask_box
from .shapes import ellipse, turned_box
from .source import Source

Fields = dict[str, Any]
_GEOMETRY = ("x", "y", "width", "height", "radiusx", "radiusy", "rotation", "points", "rle")
_OWN_COLUMNS = (
    "image", "id", "annotator", "annotationid", "createdat", "updatedat", "leadtime", "agreement",
)  # fmt: skip


def _tasks(source: Source) -> list[Any]:
    return source.json if isinstance(source.json, list) else [source.json]


def _is_task(keys: set[str]) -> bool:
    return "data" in keys and bool(keys & {"annotations", "completions", "predictions"})


def _has_regions(value: Any) -> bool:
    keys = keys_of(value[0]) if isinstance(value, list) and value else set()
    return "original_width" in keys or any(k.endswith("labels") and k != "labels" for k in keys)


def owns_json(source: Source) -> bool:
    return any(
        _is_task(keys := keys_of(task))
        or keys >= {"task", "result"}
        or keys >= {"annotation_id", "annotator"}
        or (isinstance(source.json, list) and keys and any(map(_has_regions, task.values())))
        for task in _tasks(source)[:100]
    )


def read_json(source: Source, found: Annotations) -> None:
    rows = [fields(task, "") for task in _tasks(source) if isinstance(task, dict)]
    choices = _choice_columns(source, [row for row in rows if not {"data", "task"} & row.keys()])
    for index, task in enumerate(_tasks(source)):
        with found.reading(source.path, place := f"task {index + 1}"):
            task = fields(task, "a task")
            if task.keys() >= {"task", "result"}:  # cloud storage has a file for each annotation
                task = fields(task["task"], "`task`") | {"annotations": [task]}
            if "data" in task:
                _read_task(source, found, task, place)
            else:
                _read_row(source, found, task, place, choices)


def _header(source: Source) -> Header | None:
    return source.table.header(lambda words: {"annotationid", "annotator"} <= set(words))


def owns_csv(source: Source) -> bool:
    return _header(source) is not None


def read_csv(source: Source, found: Annotations) -> None:
    header = _header(source)
    assert header is not None
    rows = {}
    for line_number, cells in source.table.below(header):
        with found.reading(source.path, place := f"line {line_number}"):
            check_width(cells, header)
            values = [parse_json(cell) if cell.startswith(("[", "{")) else cell for cell in cells]
            rows[place] = dict(zip(header.words, values, strict=False))
    choices = _choice_columns(source, list(rows.values()))
    for place, row in rows.items():
        with found.reading(source.path, place):
            _read_row(source, found, row, place, choices)


def _choice_columns(source: Source, rows: list[Fields]) -> set[str]:
    """JSON-MIN and CSV save a single choice as bare text, just as they save the task's data."""
    texts: dict[str, set[str]] = {}
    for key, value in (item for row in rows for item in row.items()):
        if value and isinstance(value, str) and key.replace("_", "") not in _OWN_COLUMNS:
            texts.setdefault(key, set()).add(value)
    columns = {key for key in texts if re.fullmatch("choices?|labels?", key)}
    if source.context.supervision != "tag":
        return columns
    columns |= {key for row in rows for key, value in row.items() if "choices" in keys_of(value)}
    if columns or any(isinstance(value, list) for row in rows for value in row.values()):
        return columns
    given = set(map(class_key, source.context.classes or []))
    keys = [
        k for k, values in texts.items() if not any(is_image_name(_local_name(v)) for v in values)
    ]
    fitting = {key for key in keys if set(map(class_key, texts[key])) <= given}
    if len(keys) > 1 and not fitting:
        raise Unreadable(
            f"any of the columns {', '.join(map(show, keys[:10]))} may hold the tags. Pass "
            "--classes FILE with the values of the one that does.",
            "two readings",
        )
    return fitting or set(keys)


def _local_name(address: str) -> str:
    """The path in an address, such as ``/data/local-files/?d=cars/a.jpg``."""
    path, _, query = address.partition("?")
    options = parse_qs(query)
    if "fileuri" in options:
        with suppress(ValueError):
            return base64.urlsafe_b64decode(options["fileuri"][0] + "==").decode()
    return unquote(query[2:]) if query.startswith("d=") else unquote(path)


def _record(source: Source, data: Fields) -> Record:
    texts = {key: value for key, value in data.items() if isinstance(value, str)}
    images = [key for key, value in texts.items() if is_image_name(_local_name(value))]
    key = "image" if "image" in texts or not images else images[0]
    if key != "image" and len({tuple(path_parts(texts[k])[-1:]) for k in images}) > 1:
        message = f"has several images: {', '.join(map(show, images))}. Call one of them `image`."
        raise Unreadable(message, "two readings")
    address = file_name(data.get(key), "the image")
    names = [file_name(_local_name(address), "the image"), address]
    if "/upload/" in address:
        names.append(without_upload_prefix(names[0].rpartition("/")[2]))
    return Record(source.path, list(dict.fromkeys(names)), units="fractions")


def _leave_out(found: Annotations, record: Record, place: str) -> None:
    message = f"{place}: {show(record.names[0])} was skipped or not yet submitted; it was left out."
    found.warning("not annotated", record.source, message)


def _read_task(source: Source, found: Annotations, task: Fields, place: str) -> None:
    record = _record(source, fields(task["data"], "`data`"))
    listed = expect(task.get("annotations") or task.get("completions") or [], list, "`annotations`")
    done = [fields(entry, "an annotation") for entry in listed]
    done = [entry for entry in done if not (entry.get("was_cancelled") or entry.get("skipped"))]
    done = [entry for entry in done if entry.get("ground_truth")] or done
    if not done:
        _leave_out(found, record, place)
        return
    found.records.append(record)
    with found.reading(source.path, place, record):
        first, *others = (_regions(entry.get("result")) for entry in done)
        _add(source, found, record, first, place)
        if any(other != first for other in others):
            raise Unreadable(
                f"{show(record.names[0])} has {len(done)} annotations that differ. Mark one as "
                "ground truth in Label Studio, or delete the others.",
                "annotated twice",
            )


def _regions(results: Any) -> list[Fields]:
    """Results with one id are one region: its shape, its labels, and any remarks on it."""
    regions: dict[Any, Fields] = {}
    for index, result in enumerate(expect(results, list, "`result`")):
        result = fields(result, "a result")
        if result.get("type") != "relation":
            value = fields(result.get("value"), "`value`")
            extras = {k: result[k] for k in ("original_width", "original_height") if k in result}
            key = show(result.get("id", index)), _outline_key(value)
            regions.setdefault(key, {"type": result.get("type")}).update(extras | value)
    return list(regions.values())


def _outline_key(value: Fields) -> str:
    return repr([value.get(key) for key in _GEOMETRY])


def _read_row(
    source: Source, found: Annotations, row: Fields, place: str, choices: set[str]
) -> None:
    """JSON-MIN and CSV have a column for each of the project's controls, and no regions' ids."""
    record = _record(source, row)
    if row.get("annotation_id", row.get("annotationid", True)) in ("", None):
        _leave_out(found, record, place)
        return
    found.records.append(record)
    regions: dict[tuple[str, int], Fields] = {}
    with found.reading(source.path, place, record):
        for column, value in row.items():
            if isinstance(value, list) and value and isinstance(value[0], dict):
                seen: dict[str, int] = {}
                for item in (fields(item, "a region") for item in value):
                    key = _outline_key(item)
                    seen[key] = seen.get(key, 0) + 1
                    regions.setdefault((key, seen[key]), {}).update(item)
            elif "choices" in keys_of(value):
                regions[column, 0] = fields(value, column)
            elif value and isinstance(value, str) and column in choices:
                regions[column, 0] = {"choices": [value]}
        _add(source, found, record, list(regions.values()), place)


def _add(
    source: Source, found: Annotations, record: Record, regions: list[Fields], task: str
) -> None:
    for index, region in enumerate(regions, 1):
        with found.shape(record, place := f"{task}, region {index}"):
            size = stated_size(region.get("original_width"), region.get("original_height"))
            record.size = size or record.size
            shape = _shape(region, size, place)
            labels = next((v for k, v in region.items() if k.endswith("labels") and v), None)
            labels = labels or region.get("choices") or []
            if not labels and source.context.supervision == "tag":  # each path ends in its class
                paths = expect(region.get("taxonomy") or [], list, "`taxonomy`")
                labels = [end for path in paths for end in expect(path, list, "`taxonomy`")[-1:]]
            labels = [name(text) for text in (labels if isinstance(labels, list) else [labels])]
            if shape.kind == "tag" and labels:
                record.shapes += [Shape("tag", label, [], place) for label in labels]
            elif shape.kind == "tag":
                message = f"{place}: a {show(region.get('type', 'remark'))} was left out."
                found.warning("unused shape", record.source, message)
                found.strays += 1
            elif len(labels) == 1:
                shape.name = labels[0]
                record.shapes.append(shape)
            else:
                raise Unreadable(f"has {len(labels)} labels. Give it exactly one.", "bad value")


def _shape(region: Fields, size: tuple[float, float] | None, place: str) -> Shape:
    """In fractions of the image, and still without a name."""
    angle = math.radians(number(region.get("rotation") or 0, "`rotation`"))
    if not size and (angle or "rle" in region):
        raise Unreadable("`original_width` is missing. Export it again.", "bad value")
    width, height = size or (100, 100)  # a turn is only rigid in pixels

    def pixels(*keys: str) -> Point:
        x, y = numbers(region, *keys)
        return x * width / 100, y * height / 100

    shape = Shape("tag", "", [], place)
    if "rle" in region:
        packed = _bytes(region["rle"])
        shape.kind, shape.points = "mask", mask_box(brush_mask(packed, int(height), int(width)))
        shape.outline = partial(brush_mask, packed)
    elif "points" in region or "vertices" in region:
        listed = expect(region.get("points", region.get("vertices")), list, "`points`")
        closed = region.get("closed", "points" in region)
        shape.kind = "polygon" if closed else "line"
        shape.points = [(x * width / 100, y * height / 100) for x, y in map(_vertex, listed)]
    elif "radiusx" in region:
        shape.kind = "polygon"
        shape.points = ellipse(*pixels("x", "y"), *pixels("radiusx", "radiusy"), angle)
    elif "height" in region or "rectanglelabels" in region:
        (x, y), (w, h) = pixels("x", "y"), pixels("width", "height")
        shape.kind, shape.points = "box", turned_box([(x, y), (x + w, y + h)], angle, (x, y))
    elif "x" in region:
        shape.kind, shape.points = "point", [pixels("x", "y")]
    elif kind := next((key for key in region if key.endswith("labels")), None):
        shape.kind = kind.removesuffix("labels") or "tag"
    shape.points = [(x / width, y / height) for x, y in shape.points]
    return shape


def _vertex(item: Any) -> Point:
    pair = [item.get("x"), item.get("y")] if isinstance(item, dict) else item
    if len(expect(pair, list, "a point")) != 2:
        raise Unreadable("a point must be two numbers: x and y.", "bad value")
    return number(pair[0], "x"), number(pair[1], "y")


def _bytes(values: Any) -> bytes:
    try:
        return bytes(expect(values, list, "`rle`"))
    except (TypeError, ValueError) as error:
        raise Unreadable("`rle` is damaged. Export it again.", "bad value") from error
