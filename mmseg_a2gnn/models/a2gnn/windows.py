"""Windows of a large image, as scenes of their own, for the boxes that shrinking it loses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...ops.image import capped_shape, resize
from ...structures import IGNORE, Scene
from ...structures.boxes import Window, areas, box_window, neighbours_of

_LEAST_SIDE = 30  # working pixels: a smaller box has too few nodes
_TILE = 2  # times the working side; an image that is no larger needs no windows
_MARGIN = 0.25  # of the working side, for background round the boxes


@dataclass
class SceneWindow:
    """A part of a scene's full-size image.

    Attributes:
        pixels: Where it lies in ``Scene.original``.
        boxes: The indices of the boxes that it was cut for, which lie wholly inside.
        visible: Those of all the boxes that reach into it, in order.
        max_side: It is shrunk to at most this many pixels a side.
    """

    pixels: Window
    boxes: list[int]
    visible: np.ndarray
    max_side: int

    def place(self, index: int) -> int:
        """Where one of the scene's boxes stands among the window's."""
        return int(np.searchsorted(self.visible, index))

    def cut(self, scene: Scene, masks: Sequence[np.ndarray]) -> tuple[Scene, list[np.ndarray]]:
        """The window as a scene, and the parts of the scene's box masks that span its boxes."""
        original = scene.original[self.pixels]
        shape, size = capped_shape(original.shape, self.max_side), original.shape[1::-1] * 2
        whole = scene.original_boxes[self.visible] - [span.start for span in self.pixels[::-1]] * 2
        boxes, labels = whole.clip(0, size), scene.box_labels[self.visible]
        rows, columns = (
            (np.linspace(span.start, span.stop, count, False) * scale).astype(int)
            for span, count, scale in zip(self.pixels, shape, scene.scale[::-1], strict=True)
        )
        nearest = np.ix_(rows, columns)
        marks = scene.marks[nearest]
        present = np.unique(np.r_[0, labels, marks[marks != IGNORE]])
        renumbered = np.full(IGNORE + 1, IGNORE, np.uint8)
        renumbered[present] = np.arange(len(present))
        part = Scene(
            image=resize(original, shape),
            original=original,
            classes=scene.classes[present],
            boxes=boxes * (shape[::-1] * 2) / size,
            box_labels=renumbered[labels].astype(np.int64),
            crowd=scene.crowd[nearest],
            marks=renumbered[marks],
            id=scene.id,
            window=(self.pixels[0].start, self.pixels[1].start, *original.shape[:2], *shape),
        )
        pairs = zip(self.visible, whole, boxes, strict=True)
        return part, [_clipped(masks[index], box, inside) for index, box, inside in pairs]


def _clipped(mask: np.ndarray, box: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The part of a mask that spans ``box``, which lies in the smaller box ``inside``."""
    scale = np.tile(mask.shape[::-1] / np.maximum(box[2:] - box[:2], 1e-6), 2)
    return mask[box_window((inside - np.tile(box[:2], 2)) * scale, mask.shape)]


def windows_around(
    scene: Scene, groups: Sequence[list[int]], margin: float, max_side: int
) -> list[SceneWindow]:
    """For each group of box indices, a window with ``margin`` full-size pixels round them all."""
    boxes, shape = scene.original_boxes, scene.original.shape
    hulls = [np.r_[boxes[g, :2].min(0) - margin, boxes[g, 2:].max(0) + margin] for g in groups]
    visible = neighbours_of(np.array(hulls), boxes) if groups else []
    return [
        SceneWindow(box_window(hull, shape), group, near, max_side)
        for hull, group, near in zip(hulls, groups, visible, strict=True)
    ]


def plan_windows(scene: Scene, boxes: Sequence[int]) -> tuple[list[int], list[SceneWindow]]:
    """Those of these boxes that the scene itself shows well enough, and windows for the others.

    Boxes whose centres lie in one tile share a window, so the cost follows the image's area. A
    long box takes a larger tile, and so does not blur the window of its small neighbours.
    """
    side, full = max(scene.shape), max(scene.original.shape[:2])
    large, in_scene, tiles = areas(scene.boxes) >= _LEAST_SIDE**2, [], defaultdict(list)
    for index in boxes:
        box, tile = scene.original_boxes[index], _TILE * side
        while (box[2:] - box[:2]).max() > tile / 2:
            tile *= 2
        if large[index] or tile >= full:
            in_scene.append(index)
        else:
            tiles[(tile, *((box[:2] + box[2:]) / 2 // tile))].append(index)
    return in_scene, windows_around(scene, list(tiles.values()), _MARGIN * side, side)
