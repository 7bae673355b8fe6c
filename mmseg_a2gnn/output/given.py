"""Given masks in the output: they stand as drawn, and the model fills in the other objects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # its parts load when first used

from ..data.masks.painting import area_of, extent_of, paint
from ..structures import IGNORE, Drawn, Given, PseudoLabel, Sample
from ..structures.boxes import corners, covered
from ..structures.rle import WHOLE, decode, encode
from ..utils.files import fingerprint


def given_fingerprint(given: Given) -> str:
    objects = [(drawn.label, drawn.rle, drawn.box, drawn.teaches) for drawn in given.objects]
    undrawn = [(box.label, box.bbox) for box in given.undrawn]
    return fingerprint(objects, undrawn, given.void, given.class_map, given.unsure)


def _instance(drawn: Drawn) -> dict[str, Any]:
    return dict(segmentation=drawn.rle, area=area_of(drawn.rle), score=1.0, given=True)


def added_instances(given: Given) -> list[dict[str, Any]]:
    """The objects that have a mask and no box, in the form of an entry's ``added``."""
    added = []
    for drawn in [] if given.class_map else given.objects:
        if drawn.box is None:
            x0, y0, x1, y1 = extent_of(drawn.rle).tolist()
            bbox = [x0, y0, x1 - x0, y1 - y0]
            added.append(dict(_instance(drawn), label=drawn.label, bbox=bbox, id=None))
    return added


def with_given(label: PseudoLabel, sample: Sample, given: Given) -> PseudoLabel:
    """The model's ``label`` for ``sample``, with every given mask in place of the model's."""
    mask = paint(given)
    free = (mask == 0) | (mask == IGNORE)
    if not given.class_map:
        mask[covered(corners(sample.crowds), mask.shape) & free] = IGNORE
    drawn = {each.box: each for each in given.objects}
    instances = []
    for index, instance in enumerate(label.instances):
        if index in drawn:
            instances.append(_instance(drawn[index]))
            continue
        whole = decode(instance["segmentation"])
        mask[whole & free] = sample.boxes[index].label
        # No box goes without pixels, not even one that given masks hide.
        part = whole & free if (whole & free).any() else whole
        instances.append(instance | encode(part, WHOLE, mask.shape))
    for box in [] if label.instances else given.undrawn:
        guess = (label.mask == box.label) & covered(corners([box]), mask.shape)
        mask[_other_objects(guess, mask == box.label) & free] = box.label
    scores = [each["score"] for each in instances] or [label.score if given.undrawn else 1.0]
    return replace(label, mask=mask, instances=instances, score=round(float(np.mean(scores)), 4))


def _other_objects(guess: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """``guess`` without its pieces that are mostly ``drawn``: what is left of those is a rim."""
    pieces = scipy.ndimage.label(guess)[0]
    sizes, known = np.bincount(pieces.ravel()), np.bincount(pieces.ravel(), drawn.ravel())
    return guess & (known < 0.75 * sizes)[pieces]
