"""One image's masks as a file has them, not yet paired with its weak labels."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...structures import IGNORE, Instance
from ...structures.boxes import neighbours_of
from ...structures.instances import extents, union


@dataclass
class DrawnMask:
    """A shape, in pixels of the upright image.

    Attributes:
        label: 0 erases, and ``IGNORE`` marks what is unknown.
        place: Where it stands in its file, for messages.
        group: An editor's number for the object that it is part of.
        is_whole: It is all of one object, as in COCO. An editor's shape may be a part of one.
        bbox: x, y, width and height, if it only says where an object is. ``region`` is then that.
    """

    label: int
    region: Instance
    place: str = ""
    group: int | None = None
    is_whole: bool = True
    bbox: tuple[float, float, float, float] | None = None


@dataclass
class ImageMasks:
    """``labels`` is a label map's ``(H, W)`` uint8. Its ``shapes`` come from a map of objects."""

    shapes: list[DrawnMask] = field(default_factory=list)
    labels: np.ndarray | None = None

    def _of_objects(self) -> list[DrawnMask]:
        return [shape for shape in self.shapes if 0 < shape.label < IGNORE]

    @property
    def boxes(self) -> list[DrawnMask]:
        """The objects that have no outline."""
        return [shape for shape in self._of_objects() if shape.bbox]

    @property
    def objects(self) -> list[DrawnMask]:
        """A shape named background cuts a hole, but not through all of an object on top of it."""
        objects = [s for s in self._of_objects() if not s.bbox and s.region.area]
        if not (erasers := [shape.region for shape in self.shapes if shape.label == 0]):
            return objects
        near = neighbours_of(extents(shape.region for shape in objects), extents(erasers))
        for index, shape in enumerate(objects):
            kept = np.ones_like(shape.region.pixels)
            for other in near[index]:
                kept &= ~erasers[other].crop(shape.region.window)
            if (left := shape.region.where(kept)).area:
                objects[index] = replace(shape, region=left)
        return objects

    @property
    def void(self) -> Instance:
        """The pixels to ignore."""
        if self.labels is not None:
            return Instance.of(self.labels == IGNORE)
        return union(shape.region for shape in self.shapes if shape.label == IGNORE)
