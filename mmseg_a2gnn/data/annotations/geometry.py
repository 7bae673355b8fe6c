"""From a file's coordinates to those of the upright image."""

from __future__ import annotations

from collections.abc import Sequence

from ...utils.errors import Unreadable
from ..images.reading import ImageInfo
from .formats.shapes import Corners, bounds
from .records import Annotations, Point, Record, Shape


def objects(shapes: Sequence[Shape]) -> list[list[Shape]]:
    """Each object's parts: the polygons and masks of one group are one object."""
    groups: dict[object, list[Shape]] = {}
    for index, shape in enumerate(shapes):
        joins = shape.kind in ("polygon", "mask") and shape.group is not None
        groups.setdefault((shape.name, shape.group) if joins else index, []).append(shape)
    return list(groups.values())


def stored_size(info: ImageInfo) -> tuple[int, int]:
    return (info.height, info.width) if info.orientation > 4 else (info.width, info.height)


def turn_upright(point: Point, info: ImageInfo) -> Point:
    """A point among the stored pixels, after the image's EXIF orientation is applied."""
    x, y = point[::-1] if info.orientation > 4 else point
    return (
        info.width - x if info.orientation in (2, 3, 6, 7) else x,
        info.height - y if info.orientation in (3, 4, 7, 8) else y,
    )


def _stated_size(record: Record, info: ImageInfo) -> tuple[float, float] | None:
    """Fractions also hold for a copy of another size, if it has the same proportions."""
    if record.size and record.units == "fractions":
        for width, height in (info.width, info.height), stored_size(info):
            if abs(record.size[0] * height / (record.size[1] * width) - 1) < 0.01:
                return width, height
    return record.size


def drawn_on_stored_pixels(record: Record, info: ImageInfo, exif: str, found: Annotations) -> bool:
    """Whether the tool showed the photo without its rotation. Also checks the stated size."""
    upright, stored = (info.width, info.height), stored_size(info)
    size = _stated_size(record, info)
    if size and size not in (upright, stored):
        raise Unreadable(
            f"{record.names[0]} is {info.width}x{info.height}, but was annotated at "
            f"{size[0]:g}x{size[1]:g}. Use the image that was annotated, or correct "
            "the size.",
            "size mismatch",
        )
    points = [point for shape in record.shapes for point in shape.points]
    if info.orientation == 1 or not points:
        return False
    if upright != stored and size:
        return size == stored
    if exif != "auto":
        return (exif == "ignored") != info.exif_unapplied
    if record.units != "fractions":
        right, bottom = bounds(points)[2:]
        fits = [right <= width + 1 and bottom <= height + 1 for width, height in (upright, stored)]
        if fits[0] != fits[1]:
            return fits[1]
    found.warning(
        "EXIF rotation",
        record.source,
        f"{record.names[0]} has an EXIF rotation, and whether the labelling tool applied it cannot "
        "be told. It was taken as applied; if the labels miss, pass --exif ignored.",
    )
    return info.exif_unapplied


def scaled_points(shape: Shape, record: Record, width: int, height: int) -> list[Point]:
    if record.units != "fractions":
        return shape.points
    return [(round(x * width, 2), round(y * height, 2)) for x, y in shape.points]


def upright_points(shape: Shape, record: Record, info: ImageInfo, stored: bool) -> list[Point]:
    if not stored:
        return scaled_points(shape, record, info.width, info.height)
    return [turn_upright(point, info) for point in scaled_points(shape, record, *stored_size(info))]


def clip_box(box: Corners, width: int, height: int) -> Corners | None:
    """The part inside the image, or None if that has no area."""
    x0, y0, x1, y1 = max(box[0], 0), max(box[1], 0), min(box[2], width), min(box[3], height)
    return (x0, y0, x1, y1) if min(x1 - x0, y1 - y0) > 1e-3 else None
