"""The polygons that earlier releases exported, by which import knows their untouched objects."""

from __future__ import annotations

import cv2
import numpy as np

from ..ops.polygons import Polygon, rings_of
from ..structures.instances import Instance


def trace_as_0_1(region: Instance) -> list[Polygon]:
    """Less the vertices that 0.1 added to a dot or a line, which filled no further pixel."""
    polygons = []
    for piece in rings_of(region):
        outer, *holes = (
            cv2.approxPolyDP(ring, 0.7 if len(ring) > 16 else 0, True)[:, 0].astype(float)
            for ring in piece
        )
        for hole in holes:
            gaps = np.linalg.norm(outer[:, None] - hole, axis=2)
            i, j = np.unravel_index(gaps.argmin(), gaps.shape)
            outer = np.concatenate([outer[: i + 1], hole[j:], hole[: j + 1], outer[i:]])
        polygons.append(outer)
    return polygons
