"""The VGG Image Annotator: projects and exports of versions 1 to 3, as JSON or CSV."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Any

from ....utils.errors import Unreadable
from ...classes import class_key
from ...text import expect, fields, file_name, keys_of, name, number, numbers, parse_json, show
from ..records import Annotations, Point, Record, Shape
from .csv_table import CLASS_COLUMNS, Header, check_width
from .shapes import box_round, ellipse, pairs
from .source import Source

Fields = dict[str, Any]
_CLASS_ATTRIBUTES = (*CLASS_COLUMNS, "objectclass", "objecttype", "type", "object", "name", "names")
_VIA3_KINDS = {1: "point", 5: "line", 6: "line", 7: "polygon"}


@dataclass
class _Project:
    """Regions wait here until all are read: only then can the attribute with the class be told.

    Attributes:
        options: For each attribute that offers a choice, the text of each option's id.
    """

    source: Source
    found: Annotations
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    records: dict[Any, Record] = field(default_factory=dict)
    regions: list[tuple[Record, Shape, Fields]] = field(default_factory=list)

    def record(self, key: Any, image: Any) -> Record:
        if key not in self.records:
            self.records[key] = Record(self.source.path, [file_name(image, "the file name")])
        return self.records[key]

    def add(self, record: Record, shape: Shape, attributes: Any) -> None:
        values = {
            key: [k for k, on in value.items() if on] if isinstance(value, dict) else [value]
            for key, value in expect(attributes or {}, dict, "the attributes").items()
            if value not in ("", None, {})
        }
        if values or shape.kind != "tag":
            self.regions.append((record, shape, values))

    def finish(self) -> None:
        tags = [region for region in self.regions if region[1].kind == "tag"]
        drawn = [region for region in self.regions if region[1].kind != "tag"]
        # An image's own attributes are mostly remarks, so they only serve where tags are wanted.
        regions = drawn or (tags if self.source.context.supervision == "tag" else [])
        key = self._class_attribute(regions)
        default = self.source.only_class(self.found) if regions and key is None else None
        for record, shape, values in regions:
            with self.found.shape(record, shape.place):
                chosen = [default] if key is None else values.get(key, [])
                labels = [self._text(key, name(label)) for label in chosen]
                if shape.kind != "tag" and len(labels) != 1:
                    message = f"has {len(labels)} values of {show(key)}. Give it exactly one."
                    raise Unreadable(message, "bad value")
                record.shapes += [Shape(shape.kind, n, shape.points, shape.place) for n in labels]
        self.found.records += self.records.values()

    def _text(self, key: str | None, option: str) -> str:
        """An option's id is its name, unless it is a mere number or letter with a description."""
        described = self.options.get(key or "", {}).get(option)
        return name(described) if described and (option.isdecimal() or len(option) == 1) else option

    def _class_attribute(self, regions: list[tuple[Record, Shape, Fields]]) -> str | None:
        keys = list(dict.fromkeys(key for _, _, values in regions for key in values))
        if len(keys) < 2:
            return keys[0] if keys else None
        if given := {class_key(text) for text in self.source.context.classes or []}:
            for key in keys:
                used = (value for _, _, values in regions for value in values.get(key, []))
                if all(class_key(self._text(key, str(value))) in given for value in used):
                    return key
        named = [key for key in keys if re.sub(r"[\W_]", "", key.lower()) in _CLASS_ATTRIBUTES]
        plain = [key for key in named if re.sub(r"[\W_]", "", key.lower()) in CLASS_COLUMNS]
        for choice in plain, named:
            if len(choice) == 1:
                return choice[0]
        raise Unreadable(
            f"any of the attributes {', '.join(map(show, keys[:10]))} may hold the class. Pass "
            "--classes FILE with the values of the one that does.",
            "two readings",
        )


def _images(data: Any) -> list[Any]:
    if "_via_img_metadata" in keys_of(data):
        data = fields(data, "the project")["_via_img_metadata"]
    return list(data.values()) if isinstance(data, dict) else data if isinstance(data, list) else []


def _is_via3(data: Any) -> bool:
    return keys_of(data) >= {"file", "view", "metadata"}


def owns_json(source: Source) -> bool:
    data = source.json
    is_project = _is_via3(data) or "_via_img_metadata" in keys_of(data)
    return is_project or any(keys_of(i) >= {"filename", "regions"} for i in _images(data)[:10])


def read_json(source: Source, found: Annotations) -> None:
    project = _Project(source, found)
    if _is_via3(source.json):
        _read_via3(project, fields(source.json, "the project"))
    else:
        _read_via2(project, source.json)
    project.finish()


def _read_via2(project: _Project, data: Any) -> None:
    if "_via_attributes" in keys_of(data):
        for group in fields(fields(data, "")["_via_attributes"], "`_via_attributes`").values():
            for key, attribute in expect(group or {}, dict, "`_via_attributes`").items():
                options = fields(attribute, "an attribute").get("options") or {}
                project.options[key] = expect(options, dict, "`options`")
    for index, image in enumerate(_images(data)):
        with project.found.reading(project.source.path, f"image {index + 1}"):
            image = fields(image, "an image")
            regions = image.get("regions")
            # Version 1 numbers its regions in an object.
            if isinstance(regions, dict):
                regions = [regions[key] for key in sorted(regions, key=lambda k: (len(k), k))]
            regions = expect(regions, list, "`regions`")
            record = project.record(index, image.get("filename"))
            tag = Shape("tag", "", [], record.names[0])
            project.add(record, tag, image.get("file_attributes"))
            for count, region in enumerate(regions, 1):
                with project.found.shape(record, place := f"{record.names[0]}, region {count}"):
                    region = fields(region, "a region")
                    shape = _via2_shape(region.get("shape_attributes"), place)
                    project.add(record, shape, region.get("region_attributes"))


def _via2_shape(attributes: Any, place: str) -> Shape:
    values = fields(attributes, "`shape_attributes`")
    kind = class_key(name(values.get("name"), "the shape's `name`"))
    points: list[Point] = []
    if kind == "rect":
        x, y, w, h = numbers(values, "x", "y", "width", "height")
        kind, points = "box", [(x, y), (x + w, y + h)]
    elif kind in ("circle", "ellipse"):
        radii = ("r", "r") if kind == "circle" else ("rx", "ry")
        x, y, rx, ry = numbers(values, "cx", "cy", *radii)
        kind, points = "polygon", ellipse(x, y, rx, ry, number(values.get("theta", 0), "`theta`"))
    elif kind == "point":
        points = pairs(numbers(values, "cx", "cy"))
    elif kind in ("polygon", "polyline"):
        xs, ys = (expect(values.get(f"all_points_{a}"), list, f"`all_points_{a}`") for a in "xy")
        if len(xs) != len(ys):
            raise Unreadable("has an x without its y. Correct it.", "bad value")
        kind = "line" if kind == "polyline" else kind
        points = [(number(x, "x"), number(y, "y")) for x, y in zip(xs, ys, strict=True)]
    return Shape(kind, "", points, place)


def _via3_attributes(project: _Project, attributes: Any) -> dict[str, str]:
    """Notes their options, and returns their names by id."""
    names = {}
    for key, attribute in expect(attributes or {}, dict, "`attribute`").items():
        entry = fields(attribute, "") if isinstance(attribute, dict) else {"aname": attribute}
        names[key] = file_name(entry.get("aname") or key, "an attribute's name")
        project.options[names[key]] = expect(entry.get("options") or {}, dict, "`options`")
    return names


def _add_via3(project: _Project, record: Record, entry: Fields, names: Fields, place: str) -> None:
    if entry.get("z"):
        raise Unreadable("is drawn on a video. Save its frames as images, and annotate those.")
    values = {}
    for key, value in expect(entry.get("av") or {}, dict, "`av`").items():
        key = str(names.get(key, key))
        ticked = isinstance(value, str) and project.options.get(key)
        values[key] = dict.fromkeys(filter(None, value.split(",")), True) if ticked else value
    xy = [number(value, "`xy`") for value in expect(entry.get("xy") or [], list, "`xy`")]
    project.add(record, _via3_shape(xy, place), values)


def _read_via3(project: _Project, data: Fields) -> None:
    names = _via3_attributes(project, data.get("attribute"))
    files = expect(data["file"], dict, "`file`")
    for key, view in expect(data["view"], dict, "`view`").items():
        with project.found.reading(project.source.path, f"view {key}"):
            listed = expect(fields(view, "a view").get("fid_list"), list, "`fid_list`")
            if len(listed) != 1:
                raise Unreadable(f"shows {len(listed)} files. Annotate one image at a time.")
            file = fields(files.get(name(listed[0], "a file's id")), "its file")
            project.record(key, file.get("fname") or file.get("src"))
    for key, entry in expect(data["metadata"], dict, "`metadata`").items():
        with project.found.entry(project.source.path, place := f"metadata {show(key)}"):
            entry = fields(entry, "an entry")
            if (record := project.records.get(name(entry.get("vid"), "`vid`"))) is None:
                raise Unreadable("its view is not in `view`. Export it again.", "unknown id")
            with project.found.shape(record, place):
                _add_via3(project, record, entry, names, place)


def _via3_shape(xy: list[float], place: str) -> Shape:
    """The first number is the kind of shape."""
    if not xy:
        return Shape("tag", "", [], place)
    code, values = int(xy[0]), xy[1:]
    if len(values) != {2: 4, 3: 3, 4: 4, 8: 8, 9: 6}.get(code, len(values)):
        raise Unreadable("`xy` has too few or too many numbers. Export it again.", "bad value")
    if code == 2:
        x, y, w, h = values
        return Shape("box", "", [(x, y), (x + w, y + h)], place)
    if code in (3, 4):
        return Shape("polygon", "", ellipse(values[0], values[1], values[2], values[-1]), place)
    if code == 8:  # an object's four outermost points
        return Shape("box", "", box_round(pairs(values)), place)
    if code == 9:
        return Shape("polygon", "", _circle_through(*pairs(values)), place)
    return Shape(_VIA3_KINDS.get(code, f"shape of type {code}"), "", pairs(values), place)


def _circle_through(*points: Point) -> list[Point]:
    a, b, c = (complex(*point) for point in points)
    if abs(area := ((b - a).conjugate() * (c - a)).imag) < 1e-6:
        raise Unreadable("its three points lie on a line. Draw it again.", "bad value")
    centre = a + (abs(b - a) ** 2 * (c - a) - abs(c - a) ** 2 * (b - a)) / (2j * area)
    radius = math.dist(points[0], (centre.real, centre.imag))
    return ellipse(centre.real, centre.imag, radius, radius)


def _header(source: Source) -> Header | None:
    columns = {"filename", "regionshapeattributes"}, {"filelist", "spatialcoordinates"}
    return source.table.header(lambda words: any(pair <= set(words) for pair in columns))


def owns_csv(source: Source) -> bool:
    return _header(source) is not None


def read_csv(source: Source, found: Annotations) -> None:
    header, project = _header(source), _Project(source, found)
    assert header is not None
    declared = re.search(r"# ATTRIBUTES? = (\{[^\r\n]*\})", source.text)
    names = _via3_attributes(project, parse_json(declared[1]) if declared else {})
    for line_number, cells in source.table.below(header):
        with found.entry(source.path, place := f"line {line_number}"):
            row = dict(zip(header.words, cells, strict=False))
            image = row.get("filename") or row.get("filelist", "")
            if "filelist" in row and image.startswith("["):
                image = (parse_json(image) or [None])[0]
            record = project.record((file_name(image, "the file name"), row.get("filesize")), image)
            with found.shape(record, place):
                check_width(cells, header)
                _read_row(project, record, row, names, place)
    project.finish()


def _read_row(project: _Project, record: Record, row: Fields, names: Fields, place: str) -> None:
    def cell(column: str) -> Any:
        return parse_json(row.get(column) or "null")

    if "filelist" in row:
        columns = dict(z="temporalcoordinates", xy="spatialcoordinates", av="metadata")
        _add_via3(project, record, {k: cell(c) for k, c in columns.items()}, names, place)
    elif geometry := cell("regionshapeattributes"):
        project.add(record, _via2_shape(geometry, place), cell("regionattributes"))
    else:
        project.add(record, Shape("tag", "", [], place), cell("fileattributes"))
