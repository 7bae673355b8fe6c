"""Reading the page's requests. Whatever is malformed raises ``ValueError`` or ``KeyError``."""

from __future__ import annotations

from typing import Any, get_args

import numpy as np

from ..output.records import Entry, State
from ..structures import IGNORE
from ..utils.constants import MAX_COORDINATE
from .clicks import Click
from .saving import Verdict
from .shapes import Parts, packed, unpacked
from .workspace import Workspace

MOST_ITEMS = 2000  # or clicks, in one request
_MOST_POINTS = 50_000


def size_of(entry: Entry) -> tuple[int, int]:
    return entry["height"], entry["width"]


def listed(values: Any, most: int = MOST_ITEMS) -> list[Any]:
    if not isinstance(values, list) or len(values) > most:
        raise ValueError(f"a list of at most {most} was expected")
    return values


def read_points(values: Any, columns: int = 2) -> np.ndarray:
    """``(K, columns)`` floats, with ``K`` at least 1."""
    points = np.array(listed(values, _MOST_POINTS), float)
    if points.shape[1:] != (columns,) or not (np.abs(points) < MAX_COORDINATE).all():
        raise ValueError("coordinates are malformed")
    return points


def read_bbox(values: Any, entry: Entry) -> list[float]:
    """x, y, width and height, cut to the image."""
    x, y, width, height = bbox = read_points([values], 4)[0].tolist()
    x0, y0, x1, y1 = np.clip([x, y, x + width, y + height], 0, size_of(entry)[::-1] * 2).tolist()
    if x1 <= x0 or y1 <= y0:
        raise ValueError("the box is empty, or outside the image")
    return bbox if (x0, y0, x1, y1) == (x, y, x + width, y + height) else [x0, y0, x1 - x0, y1 - y0]


def read_clicks(values: Any, entry: Entry) -> list[Click]:
    points = read_points(listed(values), 3)
    if (points[:, :2] < 0).any() or (points[:, :2] >= size_of(entry)[::-1]).any():
        raise ValueError("a click is outside the image")
    return [Click(int(x), int(y), bool(adds)) for x, y, adds in points]


def read_label(value: Any, workspace: Workspace) -> int:
    if not 0 < int(value) < len(workspace.manifest["classes"]):
        raise ValueError("there is no such class")
    return int(value)


def read_parts(values: Any, entry: Entry, workspace: Workspace) -> Parts:
    parts = unpacked(listed(values, 1 if workspace.has_objects else 256), size_of(entry))
    for label in parts.keys() - ([] if workspace.has_objects else [IGNORE]):
        read_label(label, workspace)
    return parts


def read_verdict(given: Any, workspace: Workspace) -> Verdict:
    entry, place, state = workspace.entry(str(given["image"])), int(given["place"]), given["state"]
    is_possible = workspace.has_objects or (place == 0 and state != "rejected")
    if place < 0 or state not in get_args(State) or not is_possible:
        raise ValueError("there is no such place or state")
    parts, bbox = given.get("parts"), given.get("bbox")
    return Verdict(
        entry["id"],
        place,
        str(given["version"]),
        state,
        None if parts is None else read_parts(parts, entry, workspace),
        None if bbox is None else read_bbox(bbox, entry),
    )


def written(verdict: Verdict, workspace: Workspace) -> dict[str, Any]:
    """What ``read_verdict`` reads as ``verdict``."""
    size = size_of(workspace.entry(verdict.image))
    parts = None if verdict.parts is None else packed(verdict.parts, size, outlines=False)
    return verdict._asdict() | dict(parts=parts)
