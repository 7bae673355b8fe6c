"""Given masks in the output: they stand as drawn, and the model fills in the other objects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # its parts load when first used

from ..data.masks.painting import paint
from ..structures import IGNORE, GivenMasks, GivenObject, Instance, PseudoLabel, Sample
from ..structures.boxes import box_window, corners, covered
from ..structures.rle import rle_area
from ..utils.files import fingerprint
from .edits import refitted
from .records import MaskRecord, ObjectRecord, added_record


def given_fingerprint(given: GivenMasks) -> str:
    objects = [(each.label, each.rle, each.box, each.teaches) for each in given.objects]
    undrawn = [(box.label, box.bbox) for box in given.undrawn]
    return fingerprint(objects, undrawn, given.void, given.class_map, given.unsure)


def _record(given: GivenObject) -> MaskRecord:
    return MaskRecord(segmentation=given.rle, area=rle_area(given.rle), score=1.0, given=True)


def added_instances(given: GivenMasks) -> list[ObjectRecord]:
    """The objects that have a mask and no box."""
    loose = [] if given.class_map else [each for each in given.objects if each.box is None]
    return [added_record(each.label, each.region, _record(each)) for each in loose]


def with_given(label: PseudoLabel, sample: Sample, given: GivenMasks) -> PseudoLabel:
    """The model's ``label`` for ``sample``, with every given mask in place of the model's."""
    mask = paint(given)
    free = (mask == 0) | (mask == IGNORE)
    if sample.crowds and not given.class_map:
        mask[covered(corners(sample.crowds), mask.shape) & free] = IGNORE
    drawn, instances = {each.box: each for each in given.objects}, list[Any]()
    for index, instance in enumerate(label.instances):
        if index in drawn:
            instances.append(_record(drawn[index]))
            continue
        whole = Instance.from_rle(instance["segmentation"])
        (part := whole.where(free[whole.window])).paint(mask, sample.boxes[index].label)
        # No box goes without pixels, not even one that given masks hide.
        instances.append(instance | (part if part.area else whole).to_coco(mask.shape))
    for box in [] if label.instances else given.undrawn:
        window = box_window(corners([box])[0], mask.shape)
        others = _other_objects(label.mask[window] == box.label, mask[window] == box.label)
        mask[window][others & free[window]] = box.label
    scores = [each["score"] for each in instances] or [label.score if given.undrawn else 1.0]
    score, clicked = round(float(np.mean(scores)), 4), _clicked_beside(label.clicked, mask, given)
    return replace(label, mask=mask, instances=instances, score=score, clicked=clicked)


def _clicked_beside(clicked: list[Any], mask: np.ndarray, given: GivenMasks) -> list[Any]:
    """The clicked objects that no given object stands for, with the rest of ``mask``."""
    if not clicked:
        return []
    rest, taken = mask.copy(), np.zeros_like(mask)
    for each in [] if given.class_map else given.objects:
        each.region.paint(rest, 0)
        each.region.paint(taken, each.label)
    left = [each for each in clicked if taken[each["click"][1], each["click"][0]] != each["label"]]
    guessed, drawn = {box.label for box in given.undrawn}, dict(score=1.0, given=True)
    left = [each | ({} if each["label"] in guessed else drawn) for each in refitted(left, rest)]
    return [each for each in left if each["area"]]


def _other_objects(guess: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """``guess`` without its pieces that are mostly ``drawn``: what is left of those is a rim."""
    pieces = scipy.ndimage.label(guess)[0]
    sizes, known = np.bincount(pieces.ravel()), np.bincount(pieces.ravel(), drawn.ravel())
    return guess & (known < 0.75 * sizes)[pieces]
