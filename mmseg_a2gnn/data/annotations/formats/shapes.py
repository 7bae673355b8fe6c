"""The points of the shapes that tools store by their centre, size and angle.

Angles are in radians and turn clockwise on the screen, where y points down.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ....utils.errors import Unreadable
from ..records import Point

Corners = tuple[float, float, float, float]
_ELLIPSE_POINTS = 64


def bounds(points: Sequence[Point]) -> Corners:
    xs, ys = zip(*points, strict=True)
    return min(xs), min(ys), max(xs), max(ys)


def box_round(points: Sequence[Point]) -> list[Point]:
    x0, y0, x1, y1 = bounds(points)
    return [(x0, y0), (x1, y1)]


def pairs(values: Sequence[float]) -> list[Point]:
    if len(values) % 2:
        raise Unreadable("has an x without its y. Correct it.", "bad value")
    return list(zip(values[::2], values[1::2], strict=True))


def centred_box(x: float, y: float, width: float, height: float) -> list[Point]:
    return [(x - width / 2, y - height / 2), (x + width / 2, y + height / 2)]


def turned(points: Sequence[Point], angle: float, pivot: Point) -> list[Point]:
    (px, py), cos, sin = pivot, math.cos(angle), math.sin(angle)
    return [
        (px + (x - px) * cos - (y - py) * sin, py + (x - px) * sin + (y - py) * cos)
        for x, y in points
    ]


def turned_box(box: list[Point], angle: float, pivot: Point | None = None) -> list[Point]:
    """The upright box round one that is turned about ``pivot``, by default its centre."""
    if not angle:
        return box
    (x0, y0), (x1, y1) = box
    corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
    return box_round(turned(corners, angle, pivot or ((x0 + x1) / 2, (y0 + y1) / 2)))


def ellipse(x: float, y: float, rx: float, ry: float, angle: float = 0) -> list[Point]:
    """A polygon that has the ellipse's four outermost points, so that its box is exact."""
    steps = [2 * math.pi * step / _ELLIPSE_POINTS for step in range(_ELLIPSE_POINTS)]
    if angle:
        cos, sin = math.cos(angle), math.sin(angle)
        outermost = math.atan2(-ry * sin, rx * cos), math.atan2(ry * cos, rx * sin)
        steps = sorted(steps + [(t + d) % (2 * math.pi) for t in outermost for d in (0, math.pi)])
    points = [(x + rx * math.cos(t), y + ry * math.sin(t)) for t in steps]
    return turned(points, angle, (x, y)) if angle else points
