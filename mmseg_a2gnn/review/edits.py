"""Which of an image's objects each shape stands for, and whether the user has changed it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..ops.polygons import fill, trace_roughly
from ..output.compat import trace_as_0_1
from ..structures.boxes import box_window
from ..structures.instances import Instance, union
from .correction_files import Drawn

_LEAST_FIT = 0.1  # for a whole object that is not mostly inside the box


@dataclass
class Thing:
    """One object of a corrected image.

    Attributes:
        before: Its earlier pixels; None if it is new.
        box: x0, y0, x1, y1; None if it is new, or stands for a whole class.
    """

    label: int
    before: Instance | None = None
    box: np.ndarray | None = None
    shapes: list[Drawn] = field(default_factory=list)

    def outcome(self, size: tuple[int, int]) -> Instance:
        """Its pixels now. If it was left alone, that is ``before`` itself."""
        drawn, before = union([s.region for s in self.shapes if not s.is_box]), self.before
        if before is None:
            return drawn
        if not drawn.area:
            return before if not before.area or any(s.is_box for s in self.shapes) else drawn
        if (iou := drawn.iou(before)) == 1:
            return before
        if iou > 0.3 and not self.shapes[0].is_whole:
            for tracer in trace_roughly, trace_as_0_1:
                if fill(tracer(before), size).iou(drawn) == 1:
                    return before
        return drawn


def match(old: Sequence[Thing], shapes: Sequence[Drawn], size: tuple[int, int]) -> list[Thing]:
    """``old``, each with its shapes, and then the new objects."""
    things, groups = list(old), dict[object, list[Drawn]]()
    for index, shape in enumerate(shapes):
        key = index if shape.group is None else (shape.label, shape.group)
        groups.setdefault(key, []).append(shape)

    loose = []
    for parts in groups.values():
        label, group, region = parts[0].label, parts[0].group or 0, union([p.region for p in parts])
        owner = old[group - 1] if 0 < group <= len(old) else None
        if owner is None or owner.box is None:  # a class takes all of its shapes
            owner = next((t for t in old if t.box is None and t.label == label), None)
        # A group id that another tool gave may happen to be one of ours.
        if owner and owner.label == label and _fit(owner, region, size)[0] > 0:
            owner.shapes += parts
        else:
            loose.append((parts, region))

    fits = [
        (*_fit(thing, region, size), j, i)
        for i, (parts, region) in enumerate(loose)
        for j, thing in enumerate(old)
        if thing.label == parts[0].label
    ]
    fits = sorted((fit for fit in fits if fit[1] or fit[0] > _LEAST_FIT), reverse=True)
    placed = set[int]()
    for _, _, j, i in fits:
        if i not in placed and not old[j].shapes:
            old[j].shapes += loose[i][0]
            placed.add(i)
    # What is left may be a further part of an object: best of the one that had those pixels.
    rest = [(_share(loose[i][1], old[j]), fit, j, i) for fit, inside, j, i in fits if inside]
    for *_, j, i in sorted(rest, reverse=True):
        shape = loose[i][0][0]
        if i not in placed and not shape.is_whole and shape.group is None:
            old[j].shapes += loose[i][0]
            placed.add(i)
    new = (parts for i, (parts, _) in enumerate(loose) if i not in placed)
    return things + [Thing(parts[0].label, shapes=parts) for parts in new]


def _share(region: Instance, thing: Thing) -> float:
    """Of ``region``, that was the thing's."""
    assert thing.before is not None
    iou = thing.before.iou(region)
    return iou * (thing.before.area + region.area) / (1 + iou) / region.area


def _fit(thing: Thing, region: Instance, size: tuple[int, int]) -> tuple[float, bool]:
    """From 0 to 1, how well ``region`` would stand for it, and whether it is mostly in its box."""
    if thing.box is None or thing.before is None:
        return 1.0, True
    inside = np.count_nonzero(region.within(box_window(thing.box, size)))
    own = np.array(region.corners)
    low, high = np.maximum(own[:2], thing.box[:2]), np.minimum(own[2:], thing.box[2:])
    both = np.prod((high - low).clip(0))
    either = np.prod(own[2:] - own[:2]) + np.prod(thing.box[2:] - thing.box[:2]) - both
    return max(float(both / either), thing.before.iou(region)), bool(inside > region.area / 2)
