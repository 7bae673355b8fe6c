"""What the values and colours of label maps stand for."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass, field
from pathlib import Path

from ...utils.errors import Unreadable
from ..classes import BACKGROUND, VOID, class_key
from ..text import name, read_lines, show

#: The lists that CVAT, labelme2voc, CamVid and Roboflow put beside their masks, and ours.
LEGEND_FILES = (
    "labelmap.txt",
    "label_colors.txt",
    "classes.txt",
    "class_names.txt",
    "_classes.csv",
)
_RGB = r"(?P<r>\d{1,3})[ ,\t]+(?P<g>\d{1,3})[ ,\t]+(?P<b>\d{1,3})"
_LINES = {
    "labelmap.txt": rf"(?P<name>[^:]+?)\s*(:\s*({_RGB})?\s*(:[^:]*){{0,2}})?",
    "label_colors.txt": rf"{_RGB}\s+(?P<name>.+)",
}


@dataclass
class Legend:
    """The class of each value, and the value of each 0xRRGGBB colour, if it gives colours.

    ``source`` says where it comes from, for messages.
    """

    names: dict[int, str]
    source: str
    colours: dict[int, int] = field(default_factory=dict)


def read_legend(path: Path, encoding: str | None = None) -> Legend | None:
    """None for a ``_classes.csv`` of tags. A list without background counts from 1."""
    kind, lines = path.name.lower(), read_lines(path, encoding)
    if kind == "_classes.csv":
        return _pixel_values(path, lines)
    rows = []
    for number, line in lines:
        if line != VOID and not (line.startswith("#") and kind == "labelmap.txt"):
            if not (match := re.fullmatch(_LINES.get(kind, "(?P<name>.+)"), line)):
                raise _no_class(path, number, line)
            rows.append(match.groupdict())
    colours = [
        row.get("r") and sum(int(row[c]) << 8 * i for i, c in enumerate("bgr")) for row in rows
    ]
    first_is_ground = bool(rows) and class_key(rows[0]["name"]) in ("unlabeled", "unlabelled")
    listed = first_is_ground or BACKGROUND in (class_key(row["name"]) for row in rows)
    legend = Legend({0: BACKGROUND}, str(path))
    for value, (row, colour) in enumerate(zip(rows, colours, strict=True), 0 if listed else 1):
        legend.names[value] = BACKGROUND if first_is_ground and not value else name(row["name"])
        if isinstance(colour, int) and legend.colours.setdefault(colour, value) != value:
            legend.colours[colour] = -1  # two classes share it, so it tells neither
    if legend.colours:
        legend.colours.setdefault(0, 0)
    return legend


def _no_class(path: Path, number: int, line: str) -> Unreadable:
    return Unreadable(f"line {number} of {path}, {show(line)}, is no class. Correct it.")


def _pixel_values(path: Path, lines: list[tuple[int, str]]) -> Legend | None:
    """Roboflow's table, whose header is `Pixel Value, Class`."""
    for start, (_, header) in enumerate(lines, 1):
        separator = max(",;\t", key=header.count)
        titles = [title.strip(' "').lower() for title in header.split(separator)]
        if not {"pixel value", "class"} <= set(titles):
            continue
        legend = Legend({0: BACKGROUND}, str(path))
        for number, line in lines[start:]:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            row = dict(zip(titles, map(str.strip, cells), strict=False))
            if re.fullmatch(r"\d{1,5}(\.0*)?", row.get("pixel value", "")) and row.get("class"):
                legend.names[int(float(row["pixel value"]))] = name(row["class"])
            elif any(cells):
                raise _no_class(path, number, line)
        return legend
    return None
