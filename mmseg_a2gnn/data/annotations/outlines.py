"""Objects' own outlines in annotation files, as masks. Labelling from boxes never needs them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...ops.polygons import fill
from ...structures import Instance, Problem
from ...structures.instances import union
from ...utils.errors import Unreadable
from ..images.decoding import turn_pixels_upright
from ..images.reading import ImageInfo
from .discovery.files import find_files
from .formats.reading import read_files
from .formats.shapes import bounds
from .formats.source import Context
from .geometry import (
    drawn_on_stored_pixels,
    objects,
    scaled_points,
    stored_size,
    turn_upright,
    upright_points,
)
from .records import Annotations, Point, Record, Shape


@dataclass
class OutlineFiles:
    """What a file or a folder holds.

    Attributes:
        records: Each with the name of its format.
        classes: The names that the files declare, in order.
        files: All that were looked at.
    """

    records: list[tuple[str, Record]]
    classes: list[str]
    problems: list[Problem]
    files: list[Path]


@dataclass
class DrawnObject:
    """An object in the upright image.

    Attributes:
        shape: Its first shape, which has its name, kind, place and group.
        points: Those of that shape.
        mask: None if it has no outline.
    """

    shape: Shape
    points: list[Point]
    mask: Instance | None

    @property
    def box(self) -> np.ndarray:
        """x0, y0, x1, y1 round ``points``."""
        return np.array(bounds(self.points))


def scan_outlines(
    path: Path, classes: list[str] | None = None, encoding: str | None = None
) -> OutlineFiles:
    """``classes`` name YOLO's numbers, without the background."""
    export = read_files(find_files(Context(path, "box", classes, None, encoding, outlines=True)))
    records = [(file.format_name, record) for file in export.used for record in file.records]
    merged, files = export.merged(), list(export.context.files)
    return OutlineFiles(records, [name for name, _ in merged.classes], merged.problems, files)


def is_outline(shape: Shape) -> bool:
    return bool(shape.outline) or (shape.kind == "polygon" and len(shape.points) > 2)


def read_objects(
    record: Record, info: ImageInfo, exif: str, found: Annotations, as_edited: bool = False
) -> Iterator[DrawnObject]:
    """The objects of a record from ``scan_outlines``. Warnings go to ``found``.

    Args:
        as_edited: Give each shape apart, and fill polygons and rectangles as an editor shows them.

    Raises:
        Unreadable: An outline is damaged, or is not of the image's size.
    """
    stored = drawn_on_stored_pixels(record, info, exif, found)
    shapes = [shape for shape in record.shapes if shape.kind != "tag"]
    for parts in [[shape] for shape in shapes] if as_edited else objects(shapes):
        first, mask = parts[0], None
        points = upright_points(first, record, info, stored)
        if as_edited and not first.outline and first.kind in ("polygon", "box") and len(points) > 1:
            x0, y0, x1, y1 = bounds(points)
            ring = points if first.kind == "polygon" else [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
            mask = fill([np.array(ring)], (info.height, info.width))
        elif outlines := list(filter(is_outline, parts)):
            try:
                mask = outline_mask(outlines, record, info, stored)
            except Unreadable as fault:
                raise Unreadable(f"{first.place}: {fault}", fault.kind) from fault
        yield DrawnObject(first, points, mask)


def outline_mask(parts: Sequence[Shape], record: Record, info: ImageInfo, stored: bool) -> Instance:
    """In the upright image. ``stored`` is the answer of ``drawn_on_stored_pixels``."""
    width, height = stored_size(info) if stored else (info.width, info.height)
    mask = union(
        part.outline(height, width)
        if part.outline
        else Instance.from_polygons([scaled_points(part, record, width, height)], (height, width))
        for part in parts
    )
    if not (stored and mask.area):
        return mask
    x0, y0, x1, y1 = mask.corners
    left, top, *_ = bounds([turn_upright(corner, info) for corner in ((x0, y0), (x1, y1))])
    return Instance(turn_pixels_upright(mask.pixels, info.orientation), int(left), int(top))
