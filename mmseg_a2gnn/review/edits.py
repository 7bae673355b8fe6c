"""Which of an image's objects each imported shape stands for, and whether it was changed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.masks.drawn import DrawnMask
from ..data.masks.matching import box_fit, match_masks
from ..ops.polygons import fill, trace_roughly
from ..output.compat import trace_as_0_1
from ..output.edits import Edit
from ..output.records import Entry, as_boxes, editable_objects
from ..structures import IGNORE
from ..structures.boxes import corners
from ..structures.instances import Instance, union


def edits_of(entry: Entry, mask: np.ndarray, shapes: Sequence[DrawnMask]) -> list[Edit]:
    """What turns the entry's objects into ``shapes``. An object that has no shape is erased."""
    old, groups = editable_objects(entry, mask), dict[object, list[DrawnMask]]()
    for index, shape in enumerate(shapes):
        key = index if shape.group is None else (shape.label, shape.group)
        groups.setdefault(key, []).append(shape)
    labels, earlier = [label for label, *_ in old], [region for _, region, _ in old]
    boxes = corners(as_boxes([box for *_, box in old if box]))

    owned, loose = dict[int, list[DrawnMask]](), list[DrawnMask]()
    for first, *others in groups.values():
        shape = replace(first, region=union(part.region for part in (first, *others)))
        index = (shape.group or 0) - 1
        if not len(boxes) and shape.label in labels:  # a class takes all of its shapes
            owned.setdefault(labels.index(shape.label), []).append(shape)
        elif (
            # A group id that another tool gave may happen to be one of ours.
            0 <= index < len(boxes)
            and labels[index] == shape.label
            and (
                box_fit(shape.region.corners, boxes[index]) or shape.region.overlap(earlier[index])
            )
        ):
            owned[index] = [shape]
        else:
            loose.append(shape)
    matches = match_masks(loose, boxes, labels, earlier, list(owned)) if len(boxes) else {}
    for index, parts in matches.items():
        owned.setdefault(index, []).extend(loose[part] for part in parts)

    edits = [
        Edit(index, label, region)
        for index, (label, before, _) in enumerate(old)
        if (region := _outcome(before, owned.get(index, []), mask.shape)) is not before
    ]
    placed = {part for parts in matches.values() for part in parts}
    new = (shape for index, shape in enumerate(loose) if index not in placed)
    return edits + [Edit(None, s.label, s.region) for s in new if not s.bbox or s.label == IGNORE]


def _outcome(before: Instance, shapes: Sequence[DrawnMask], size: Sequence[int]) -> Instance:
    """An object's pixels now. If it was left alone, that is ``before`` itself."""
    drawn = union(shape.region for shape in shapes if not shape.bbox)
    if not drawn.area:  # a box only says where the object is, so it keeps its pixels
        return before if not before.area or any(shape.bbox for shape in shapes) else drawn
    if (iou := drawn.iou(before)) == 1:
        return before
    if iou > 0.3 and not shapes[0].is_whole:
        for tracer in trace_roughly, trace_as_0_1:
            if fill(tracer(before), size).iou(drawn) == 1:
                return before
    return drawn
