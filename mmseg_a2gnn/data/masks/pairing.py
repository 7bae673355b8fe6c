"""Which weak label each mask of ``--masks`` belongs to, and which are left without one."""

from __future__ import annotations

from collections.abc import Callable

import cv2
import numpy as np

from ...structures import IGNORE, Box, GivenMasks, GivenObject, Instance, Sample
from ...structures.boxes import areas, corners, neighbours_of
from ...structures.instances import extents, instances_in, union
from ...structures.rle import rle_area
from ...utils.errors import Unreadable
from ..text import show
from .class_map_objects import objects_in
from .drawn import ImageMasks
from .matching import LEAST_FIT, box_fit, match_masks
from .painting import paint

_MOST_SPILL = 0.15  # of the box round a mask that teaches, outside the user's box
_CLICK_SLIP = 0.05  # of the image's longer side: a mark this near to a mask is on its object
_SPECK = 64  # pixels


def is_rectangle(region: Instance, share: float) -> bool:
    """Whether it fills that share of the box round it. A tiny one does not count."""
    return min(region.pixels.shape) > 4 and region.area >= share * region.pixels.size


def is_careful(given: GivenObject, sample: Sample) -> bool:
    """False for a mask that is a rectangle, or that its own box contradicts."""
    if is_rectangle(region := given.region, 0.98):
        return False
    if given.box is None:
        return not sample.boxes and given.label in sample.labels
    box, extent = corners([sample.boxes[given.box]])[0], extents([region])
    low, high = np.maximum(extent[0, :2], box[:2] - 2), np.minimum(extent[0, 2:], box[2:] + 2)
    return bool((high - low).clip(0).prod() / areas(extent)[0] >= 1 - _MOST_SPILL)


def _other_pixels(masks: ImageMasks) -> dict[int, Instance]:
    """By label, the pixels of a label map that are no object's."""
    if masks.labels is None:
        return {}
    rest = masks.labels * (masks.labels != IGNORE)
    for shape in masks.shapes:
        shape.region.paint(rest, 0)
    return instances_in(rest)


def pair_with_boxes(
    masks: ImageMasks, sample: Sample, classes: list[str], warn: Callable[[str, str], None]
) -> GivenMasks:
    """Raises ``Unreadable`` for masks that seem to be of another class or image."""
    size, boxes, drawn = (sample.height, sample.width), corners(sample.boxes), masks.objects
    labels, is_map = [box.label for box in sample.boxes], masks.labels is not None
    owned, objects, unsure = match_masks(drawn, boxes, labels), [], []
    for index, parts in owned.items():
        region = union(drawn[part].region for part in parts)
        fits = box_fit(region.corners, boxes[index]) >= LEAST_FIT / 2
        place = drawn[parts[0]].place
        objects.append(
            GivenObject(labels[index], region.to_rle(size), index if fits else None, place)
        )
    placed = {part for parts in owned.values() for part in parts}
    strays = (shape for index, shape in enumerate(drawn) if index not in placed)
    objects += [GivenObject(s.label, s.region.to_rle(size), place=s.place) for s in strays]
    done = {each.box for each in objects}
    for label, region in _other_pixels(masks).items():
        free = [i for i in range(len(labels)) if labels[i] == label and i not in done]
        found, spare, shared = objects_in(region, boxes[free], size)
        pieces = [*((free[i], piece) for i, piece in found.items()), (None, spare)]
        objects += [
            GivenObject(label, p.to_rle(size), i, f"value {label}") for i, p in pieces if p.area
        ]
        unsure.append(shared)

    done = {each.box for each in objects}
    undrawn, any_fits = [box for i, box in enumerate(sample.boxes) if i not in done], done - {None}
    loose = [each for each in objects if each.box is None]
    loose = [each for each in loose if not (is_map and any_fits) or rle_area(each.rle) > _SPECK]
    near = neighbours_of(extents(each.region for each in loose), corners(undrawn))
    for each, indices in zip(loose, near, strict=True):
        others = [undrawn[index] for index in indices]
        _refuse_a_slip(each, sample, others, bool(any_fits), classes)
        fate = "in masks/, with no instance" if is_map else "an instance of its own"
        warn("mask without a box", f"{each.place}: a mask has no box in DATA. It is {fate}.")
    return GivenMasks(objects, masks.void.to_rle(size), undrawn, is_map, union(unsure).to_rle(size))


def _refuse_a_slip(
    stray: GivenObject, sample: Sample, undrawn: list[Box], any_fits: bool, classes: list[str]
) -> None:
    """Raises if a mask that has no box is likelier a slip than one more object."""
    fit = box_fit(stray.region.corners, corners(undrawn))
    if len(fit) and fit.max() > 0.5 and (other := undrawn[fit.argmax()].label) != stray.label:
        raise Unreadable(
            f"{stray.place}: the mask is of the class {show(classes[stray.label])}, but its box in "
            f"{sample.id} is of {show(classes[other])}. Correct one of the two.",
            "mask of another class",
        )
    if sample.boxes and not any_fits:
        raise Unreadable(
            f"{stray.place}: the mask of the class {show(classes[stray.label])} fits no box of "
            f"{sample.id}. Check that it is of this image and class, or add its box to DATA.",
            "mask of another image",
        )


def pair_with_marks(masks: ImageMasks, sample: Sample, classes: list[str]) -> GivenMasks:
    """For scribbles, clicks and tags. Raises ``Unreadable`` for a mask of another class."""
    size = sample.height, sample.width
    objects = [GivenObject(s.label, s.region.to_rle(size), place=s.place) for s in masks.objects]
    for label, region in _other_pixels(masks).items():
        objects.append(GivenObject(label, region.to_rle(size), place=f"value {label}"))
    boxes = [Box(shape.label, shape.bbox) for shape in masks.boxes if shape.bbox]
    given = GivenMasks(objects, masks.void.to_rle(size), list(boxes), masks.labels is not None)
    named, shown = set(sample.labels), {each.label for each in objects}
    if shown - named and named - shown:
        raise Unreadable(
            f"has a mask of the class {show(classes[min(shown - named)])}, but {sample.id} is "
            f"labelled {show(classes[min(named - shown)])} instead. Check that the mask is of this "
            "image and class.",
            "mask of another class",
        )
    painted, whole = paint(given), (0, 0, sample.width, sample.height)
    for label in sorted(named - {box.label for box in boxes}):
        if label not in shown or _has_stray_marks(sample, painted == label, label):
            given.undrawn.append(Box(label, whole))
    given.undrawn = [box for box in given.undrawn if box.label in named | shown]
    return given


def _has_stray_marks(sample: Sample, mask: np.ndarray, label: int) -> bool:
    """Whether a click or scribble shows an object of this class that ``mask`` lacks."""
    marks = [
        np.floor(stroke.points).astype(int) for stroke in sample.strokes if stroke.label == label
    ]
    for each in (Instance.from_rle(rle) for n, rle in sample.painted if n == label):
        marks.append(np.argwhere(each.pixels)[:, ::-1] + (each.left, each.top))
    if not marks:
        return False
    x, y = np.concatenate(marks).clip(0, [sample.width - 1, sample.height - 1]).T
    distances = cv2.distanceTransform((~mask).astype(np.uint8), cv2.DIST_L2, 3)
    return bool((distances[y, x] > _CLICK_SLIP * max(mask.shape)).any())
