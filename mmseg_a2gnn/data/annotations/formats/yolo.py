"""YOLO's label files: boxes, poses, oriented boxes and polygons, in fractions of the image."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ....structures import Problem
from ....utils.errors import Unreadable
from ...classes import read_class_file
from ...names import is_label_folder, is_split_name
from ...text import expect, is_number, name, number, show
from ..discovery.inventory import is_within
from ..records import Annotations, Record, Shape
from .rows import owns_dota, owns_kitti, words_of
from .shapes import centred_box, pairs
from .source import Context, Source

_NAME_FILES = ("classes.txt", "_darknet.labels", "_classes.txt")
NO_LABELS = re.compile(r"_?classes|labels|labelmap|predefined_classes|readme.*|license", re.I)
_PACKED_BOX = re.compile(r"(-?[\d.]+,){4}\d+")
_SURE_LINES = 3


@dataclass
class Legend:
    """What the numbers in label files stand for.

    Attributes:
        file: The file that says so.
        keypoints: How many values follow each box: 0 for none, and None if that is not stated.
    """

    names: dict[int, str]
    file: Path | None = None
    keypoints: int | None = None
    classes: list[tuple[str, int | None]] = field(init=False)

    def __post_init__(self) -> None:
        self.classes = [(label, None) for _, label in sorted(self.names.items())]

    def name_of(self, index: float) -> str:
        if not self.names:
            raise Unreadable(
                "has no data.yaml, classes.txt or .names file near it. Pass --classes FILE."
            )
        if index not in self.names:
            raise Unreadable(f"class {index:g} has no name. Add it to the names.", "unknown class")
        return self.names[int(index)]

    def declare(self, found: Annotations) -> None:
        found.classes = self.classes
        found.companions += [self.file] if self.file else []


def yaml_legend(data: dict[str, Any], path: Path, context: Context) -> Legend:
    names = data.get("names")
    if isinstance(names, dict):
        numbered = {int(number(key, "a key of `names`")): name(v) for key, v in names.items()}
    elif names is None:
        numbered = dict(enumerate(context.classes or []))
    else:
        numbered = dict(enumerate(map(name, expect(names, list, "`names`"))))
    keypoints = 0 if data.get("task") in ("segment", "obb") else None
    if shape := data.get("kpt_shape"):
        sides = [number(side, "`kpt_shape`") for side in expect(shape, list, "`kpt_shape`")[:2]]
        keypoints = int(math.prod(sides))
    return Legend(numbered, path, keypoints)


def _legend_in(folder: Path, context: Context) -> Legend | None:
    files = context.inventory.listing(folder).files
    lists = [p for p in files if p.suffix.lower() == ".names" or p.name.lower() in _NAME_FILES]
    legend = None
    for path in (p for p in files if p.suffix.lower() in (".yaml", ".yml")):
        try:
            data = Source(path, context).yaml
        except Unreadable:  # it is reported as a file of its own
            continue
        if isinstance(data, dict) and "names" in data:
            legend = legend or yaml_legend(data, path, context)
    if not lists:
        return legend
    try:
        names = read_class_file(lists[0], context.encoding)
    except Unreadable as fault:
        raise Unreadable(f"{lists[0]}: {fault}", fault.kind) from fault
    return Legend(dict(enumerate(names)), lists[0], legend.keypoints if legend else None)


def legend_near(folder: Path, context: Context) -> Legend:
    """That of the nearest folder that has one, up to the one above the export; or ``--classes``."""
    if (key := ("legend", folder)) not in context.cache:
        above = [p for p in (folder, *folder.parents) if is_within(p, context.root)]
        holder = next((p for p in (*above, context.root.parent) if is_label_folder(p.name)), None)
        places = [holder.parent] if holder else []
        for place in [*places, *above, folder / "labels", context.root.parent]:
            if ("legend in", place) not in context.cache:
                context.cache["legend in", place] = _legend_in(place, context)
            if legend := context.cache["legend in", place]:
                break
        context.cache[key] = legend or Legend(dict(enumerate(context.classes or [])))
    return context.cache[key]


def has_label_lines(source: Source) -> bool:
    words = words_of(source.lines[0][1]) if source.lines else []
    return len(words) >= 5 and all(map(is_number, words[:5])) and number(words[0], "") % 1 == 0


def is_label_file(path: Path, context: Context) -> bool:
    """Whether its place alone says so, as it must for one that is empty or damaged."""
    if context.inventory.listing(path.parent).images_with_stem(path.stem):
        return True
    if NO_LABELS.fullmatch(path.stem) or is_split_name(path.stem):
        return False
    folders = path.parts[max(len(context.root.parts) - 2, 0) : -1]
    return any(map(is_label_folder, folders)) or path.parent.name.startswith("obj_")


def owns(source: Source) -> bool:
    if has_label_lines(source):
        return True
    path, context = source.path, source.context
    if source.named:
        return not source.lines
    if is_label_file(path, context):
        return True
    # An empty or damaged file among label files, in a folder of any name.
    if NO_LABELS.fullmatch(path.stem) or is_split_name(path.stem):
        return False
    if (key := ("has labels", path.parent)) not in context.cache:
        listing = context.inventory.listing(path.parent)
        others = [p for p in listing.files if p.suffix.lower() == ".txt"][:50]
        context.cache[key] = not listing.images_by_stem and any(
            _holds_numbers(Source(other, context)) for other in others
        )
    return context.cache[key]


def _holds_numbers(source: Source) -> bool:
    try:
        return has_label_lines(source) or owns_kitti(source) or owns_dota(source)
    except Unreadable:
        return False


def read(source: Source, found: Annotations) -> None:
    found.records.append(record := Record(source.path, [source.path.stem], units="fractions"))
    with found.reading(source.path, record=record):
        legend = legend_near(source.path.parent, source.context)
        legend.declare(found)
        read_into(record, source, legend, found)


def read_into(record: Record, source: Source, legend: Legend, found: Annotations) -> None:
    for line_number, line in source.lines:
        if words := words_of(line):
            with found.shape(record, place := f"line {line_number}"):
                record.shapes.append(_shape(words, legend, place))


def _shape(words: list[str], legend: Legend, place: str) -> Shape:
    index, *values = (number(word, "a value") for word in words)
    label, rest = legend.name_of(index), values[4:]
    if len(values) < 4:
        raise Unreadable(f"{show(' '.join(words))} is not `class x y width height`.", "bad value")
    if max(values[:4]) > 2:
        raise Unreadable("values must be fractions of the image, not pixels.", "bad value")
    if len(rest) == 1 and (rest[0] < 0 or (1 < rest[0] < 2 * math.pi and rest[0] % 1)):
        message = "its last value may be an angle. Write an oriented box as its four corners."
        raise Unreadable(message, "two readings")
    if legend.keypoints and rest and not 0 <= len(rest) - legend.keypoints <= 2:
        raise Unreadable(
            f"has {len(rest)} values after its box, but `kpt_shape` asks for {legend.keypoints}. "
            "Correct one of the two.",
            "bad value",
        )
    # A detector adds its confidence, and a tracker its id.
    is_box = len(rest) < 2 or (len(rest) == 2 and rest[1] > 1 and rest[1] % 1 == 0)
    if is_box or legend.keypoints or (legend.keypoints is None and _has_visibilities(values)):
        return Shape("box", label, centred_box(*values[:4]), place)
    points = pairs(values[: len(values) // 2 * 2])
    if max(max(point) for point in points) > 2:
        raise Unreadable("values must be fractions of the image, not pixels.", "bad value")
    may_be_pose = legend.keypoints is None and any(_keypoints_fit(values, step) for step in (2, 3))
    return Shape("polygon", label, points, place, may_be_pose=may_be_pose)


def _keypoints_fit(values: list[float], step: int) -> bool:
    """Whether a line can be read as a box in the image, and then points in that box."""
    (x0, y0), (x1, y1) = centred_box(*values[:4])
    points = zip(values[4::step], values[5::step], strict=False)
    slack = 0.02
    return (
        (len(values) - 4) % step < 2
        and min(x0, y0, 1 - x1, 1 - y1) > -slack
        and all(x == y == 0 or min(x - x0, x1 - x, y - y0, y1 - y) > -slack for x, y in points)
    )


def _has_visibilities(values: list[float]) -> bool:
    """A keypoint's third value is 0, 1 or 2, and no polygon has a 2."""
    flags = set(values[6::3])
    if not flags or (len(values) - 4) % 3 > 1 or not flags <= {0, 1, 2}:
        return False
    return 2 in flags or _keypoints_fit(values, 3)


def pose_problem(records: list[Record]) -> Problem | None:
    """Keypoints without visibilities look like a polygon. One line may by chance, but not all."""
    polygons = [(r, s) for r in records for s in r.shapes if s.kind == "polygon"]
    if not polygons or not all(shape.may_be_pose for _, shape in polygons):
        return None
    (record, shape), sure = polygons[0], len(polygons) >= _SURE_LINES
    message = (
        f"{shape.place} may be a polygon, or a box with keypoints"
        f"{'' if sure else ', and was read as a polygon'}. Say which in the YAML file, with "
        "`task: segment` or `kpt_shape`."
    )
    return Problem("error" if sure else "warning", "two readings", str(record.source), message)


def owns_packed(source: Source) -> bool:
    return any(
        _PACKED_BOX.fullmatch(line.split()[-1]) and " " in line for _, line in source.lines[:50]
    )


def read_packed(source: Source, found: Annotations) -> None:
    """Keras YOLO's one file, as Roboflow exports it: ``image x0,y0,x1,y1,class ...`` in pixels."""
    legend = legend_near(source.path.parent, source.context)
    legend.declare(found)
    for line_number, line in source.lines:
        image, *boxes = re.split(r"\s+(?=-?[\d.]+,)", line)
        found.records.append(record := Record(source.path, [image]))
        for box in boxes:
            with found.shape(record, place := f"line {line_number}"):
                if not _PACKED_BOX.fullmatch(box):
                    raise Unreadable(f"{show(box)} is not `x0,y0,x1,y1,class`.", "bad value")
                *corners, index = (number(word, "a value") for word in box.split(","))
                record.shapes.append(Shape("box", legend.name_of(index), pairs(corners), place))
