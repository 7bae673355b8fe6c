"""What a person changed in a corrected mask. The rest is still the model's, and teaches nothing."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..data.masks.painting import rle_of
from ..data.masks.pairing import is_careful
from ..ops.image import resize_labels
from ..structures import IGNORE, Drawn, Given, Sample
from ..structures.boxes import box_window, corners
from ..structures.rle import decode
from .folder import STAGES, Entry, OutputFolder

_LIKE_A_STAGE = 0.92  # IoU; the steps after the last stored stage seldom change more


def _iou(first: np.ndarray, second: np.ndarray) -> float:
    return float((first & second).sum() / max((first | second).sum(), 1))


def correction_of(folder: OutputFolder, sample: Sample, entry: Entry) -> Given:
    """A corrected image's objects, of which those teach that a person has drawn."""
    mask = folder.read_mask(sample.id)
    if sample.boxes:
        pairs = enumerate(zip(sample.boxes, entry["instances"], strict=False))
        objects = [
            Drawn(box.label, instance["segmentation"], index)
            for index, (box, instance) in pairs
            if instance["area"]
        ]
    else:
        objects = [Drawn(c, rle_of(mask == c)) for c in sample.labels if (mask == c).any()]
    if "original" in entry:
        touched = _touched(objects, sample, entry["original"], mask)
    else:
        touched = _unlike_the_stages(objects, sample, folder, mask)
    for drawn, changed in zip(objects, touched, strict=True):
        drawn.teaches = changed and is_careful(drawn, sample)
    # What the person added has no weak label, so a stage could not tell it from background.
    others = mask > 0
    for drawn in objects:
        others &= ~decode(drawn.rle)
    return Given(objects, rle_of(others | (mask == IGNORE)))


def _touched(
    objects: list[Drawn], sample: Sample, original: dict[str, Any], mask: np.ndarray
) -> list[bool]:
    if not sample.boxes:
        before = dict(original["pixels"])
        return [
            original["given"] or before.get(drawn.label) != (mask == drawn.label).sum()
            for drawn in objects
        ]
    earlier = {(each["label"], tuple(each["bbox"])): each for each in original["instances"]}
    taken, touched = mask > 0, []
    for drawn in objects:
        assert drawn.box is not None
        old = earlier.get((drawn.label, sample.boxes[drawn.box].bbox))
        if old is None or old.get("given") or old["segmentation"]["size"] != list(mask.shape):
            touched.append(True)
        elif old["segmentation"] == drawn.rle:
            touched.append(False)
        else:  # it may only have lost pixels to a neighbour that was redrawn
            now = decode(drawn.rle)
            touched.append(_iou(now, decode(old["segmentation"]) & (now | ~taken)) < 0.995)
    return touched


def _unlike_the_stages(
    objects: list[Drawn], sample: Sample, folder: OutputFolder, mask: np.ndarray
) -> list[bool]:
    """0.1.0 did not keep what a correction replaced, but the last stage's mask is close to that."""
    stages = [stage for stage in STAGES if folder.mask_path(sample.id, stage).exists()]
    if not stages:
        return [True] * len(objects)
    stage = resize_labels(folder.read_mask(sample.id, stages[-1]), mask.shape)
    whole, boxes = np.array([0, 0, sample.width, sample.height]), corners(sample.boxes)
    return [
        _iou(mask[window] == drawn.label, stage[window] == drawn.label) < _LIKE_A_STAGE
        for drawn in objects
        for window in [box_window(whole if drawn.box is None else boxes[drawn.box], mask.shape)]
    ]
