"""Which weak label each mask belongs to, and which are left without one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np
import scipy  # its parts load when first used

from ...structures import Box, Drawn, Given, Sample
from ...structures.boxes import areas, corners
from ...structures.rle import decode
from ...utils.errors import Unreadable
from ..images.reading import read_scribble
from ..text import show
from .class_map_objects import LEAST_FIT, box_fit, share_out
from .painting import area_of, extent_of, fills_its_box, paint, rle_of
from .reader import Draft

_MOST_SPILL = 0.15  # of the box round a mask that teaches, outside the user's box
_CLICK_SLIP = 0.05  # of the image's longer side: a mark this near to a mask is on its object
_SPECK = 64  # pixels

Warn = Callable[[str, str], None]


def _inside(extent: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """``(N,)``, the share of one box that lies in each of ``boxes``, or within two pixels of it."""
    low, high = np.maximum(extent[:2], boxes[:, :2] - 2), np.minimum(extent[2:], boxes[:, 2:] + 2)
    return (high - low).clip(0).prod(1) / areas(extent[None])


def is_careful(drawn: Drawn, sample: Sample) -> bool:
    """False for a mask that is a rectangle, or that its own box contradicts."""
    if fills_its_box(decode(drawn.rle), 0.98):
        return False
    if drawn.box is None:
        return not sample.boxes and drawn.label in sample.labels
    inside = _inside(extent_of(drawn.rle), corners([sample.boxes[drawn.box]]))
    return bool(inside[0] >= 1 - _MOST_SPILL)


def pair_with_boxes(draft: Draft, sample: Sample, classes: list[str], warn: Warn) -> Given:
    """Raises ``Unreadable`` for masks that seem to be of another class or image."""
    objects, unsure = _match(draft.objects, sample), np.zeros_like(draft.void)
    if draft.rest is not None:
        boxes = corners(sample.boxes)
        done = {drawn.box for drawn in objects}
        for label in np.unique(draft.rest[draft.rest > 0]).tolist():
            plane = draft.rest == label
            free = [i for i, box in enumerate(sample.boxes) if box.label == label and i not in done]
            owner, shared = share_out(plane, boxes[free])
            unsure |= shared
            for number in np.unique(owner[owner >= 0]):
                rle = rle_of(owner == number)
                if box_fit(extent_of(rle), boxes[free[number]]) >= LEAST_FIT:
                    objects.append(Drawn(label, rle, free[number], f"value {label}"))
                    plane &= owner != number
            objects += [Drawn(label, rle_of(plane), place=f"value {label}")] * bool(plane.any())

    done = {drawn.box for drawn in objects}
    undrawn = [box for index, box in enumerate(sample.boxes) if index not in done]
    for drawn in objects:
        if drawn.box is None and (
            draft.rest is None or area_of(drawn.rle) > _SPECK or not done - {None}
        ):
            _explain_stray(drawn, sample, undrawn, classes)
            fate = "an instance of its own" if draft.rest is None else "in masks/, with no instance"
            warn("mask without a box", f"{drawn.place}: a mask has no box in DATA. It is {fate}.")
    return Given(objects, rle_of(draft.void), undrawn, draft.rest is not None, rle_of(unsure))


def _match(objects: list[Drawn], sample: Sample) -> list[Drawn]:
    """Each object with the box that fits it. Polygons that are parts of one object are joined."""
    if not (objects and sample.boxes):
        return list(objects)
    boxes, extents = corners(sample.boxes), np.array([extent_of(drawn.rle) for drawn in objects])
    alike = np.equal.outer([drawn.label for drawn in objects], [box.label for box in sample.boxes])
    fit = box_fit(extents, boxes) * alike
    fit[fit < LEAST_FIT] = 0
    # Squared, so that one close fit counts for more than two poor ones.
    pairs = {
        i: j
        for i, j in zip(*scipy.optimize.linear_sum_assignment(-(fit**2)), strict=True)
        if fit[i, j]
    }
    owners = {j: replace(objects[i], box=int(j)) for i, j in pairs.items()}
    strays = []
    for i in (i for i in range(len(objects)) if i not in pairs):
        holders = np.flatnonzero(alike[i] & (_inside(extents[i], boxes) > 0.9))
        for j in sorted(holders, key=lambda j: areas(boxes)[j]):
            if j not in owners:
                owners[j] = replace(objects[i], box=int(j))
                break
            joined = rle_of(decode(owners[j].rle) | decode(objects[i].rle))
            before, after = box_fit(
                np.stack([extent_of(owners[j].rle), extent_of(joined)]), boxes[j]
            )
            if after > before:
                owners[j].rle = joined
                break
        else:
            strays.append(objects[i])
    for j, drawn in owners.items():
        if box_fit(extent_of(drawn.rle), boxes[j]) < LEAST_FIT / 2:
            drawn.box = None
    return [owners[j] for j in sorted(owners)] + strays


def _explain_stray(drawn: Drawn, sample: Sample, undrawn: list[Box], classes: list[str]) -> None:
    """Raises if a mask that has no box is likelier a slip than one more object."""
    fit = box_fit(extent_of(drawn.rle), corners(undrawn))[0]
    if len(fit) and fit.max() > 0.5 and (other := undrawn[fit.argmax()].label) != drawn.label:
        raise Unreadable(
            f"{drawn.place}: the mask is of the class {show(classes[drawn.label])}, but its box in "
            f"{sample.id} is of {show(classes[other])}. Correct one of the two.",
            "mask of another class",
        )
    if sample.boxes and len(undrawn) == len(sample.boxes):
        raise Unreadable(
            f"{drawn.place}: the mask of the class {show(classes[drawn.label])} fits no box of "
            f"{sample.id}. Check that it is of this image and class, or add its box to DATA.",
            "mask of another image",
        )


def pair_with_marks(draft: Draft, sample: Sample, classes: list[str]) -> Given:
    """For scribbles, clicks and tags. Raises ``Unreadable`` for a mask of another class."""
    objects = list(draft.objects)
    if draft.rest is not None:
        labels = np.unique(draft.rest[draft.rest > 0]).tolist()
        objects += [Drawn(c, rle_of(draft.rest == c), place=f"value {c}") for c in labels]
    given = Given(objects, rle_of(draft.void), list(draft.boxes), draft.rest is not None)
    named, shown = set(sample.labels), {drawn.label for drawn in objects}
    if shown - named and named - shown:
        raise Unreadable(
            f"has a mask of the class {show(classes[min(shown - named)])}, but {sample.id} is "
            f"labelled {show(classes[min(named - shown)])} instead. Check that the mask is of this "
            "image and class.",
            "mask of another class",
        )
    painted, whole = paint(given), (0, 0, sample.width, sample.height)
    for label in sorted(named - {box.label for box in draft.boxes}):
        if label not in shown or _has_stray_marks(sample, painted == label, label):
            given.undrawn.append(Box(label, whole))
    given.undrawn = [box for box in given.undrawn if box.label in named | shown]
    return given


def _has_stray_marks(sample: Sample, mask: np.ndarray, label: int) -> bool:
    """Whether a click or scribble shows an object of this class that ``mask`` lacks."""
    marks = [
        np.floor(stroke.points).astype(int) for stroke in sample.strokes if stroke.label == label
    ]
    if sample.scribble:
        marks.append(np.argwhere(read_scribble(sample.scribble) == label)[:, ::-1])
    if not marks:
        return False
    x, y = np.concatenate(marks).clip(0, [sample.width - 1, sample.height - 1]).T
    distances = cv2.distanceTransform((~mask).astype(np.uint8), cv2.DIST_L2, 3)
    return bool((distances[y, x] > _CLICK_SLIP * max(mask.shape)).any())
