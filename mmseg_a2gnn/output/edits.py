"""What an edit does to an image's mask and to its instances. Nothing here touches a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load when first used

from ..structures import IGNORE, Box, Instance
from ..structures.boxes import box_window, corners, covered
from ..structures.instances import union
from ..utils.console import warn
from .records import (
    Entry,
    MaskRecord,
    ObjectRecord,
    added_record,
    as_boxes,
    editable_objects,
    mask_record,
)


@dataclass
class Edit:
    """New pixels for the object at ``index`` in ``editable_objects``, or for a new one with None.

    A new one of label 0 erases, and one of ``IGNORE`` marks background as unknown.
    """

    index: int | None
    label: int
    region: Instance


class Edited(NamedTuple):
    """The ``(H, W)`` uint8 mask, and an entry's ``instances`` and ``added``."""

    mask: np.ndarray
    instances: list[MaskRecord]
    added: list[ObjectRecord]


def apply_edits(
    entry: Entry, before: np.ndarray, edits: Sequence[Edit], rule: Mapping[str, Any] | None
) -> Edited:
    """``before`` is the present mask, and ``rule`` the recipe's ``instances``."""
    size, old = (entry["height"], entry["width"]), editable_objects(entry, before)
    objects, edited = [(label, region) for label, region, _ in old], set[int]()
    moved, unknown = np.zeros(size, bool), covered(corners(as_boxes(entry["crowds"])), size)
    for index, label, region in ((edit.index, edit.label, edit.region) for edit in edits):
        if label == IGNORE:
            region.paint(unknown, True)
        elif index is None:
            edited.add(len(objects))
            objects.append((label, region))
        else:
            edited.add(index)
            objects[index][1].paint(moved, True)
            objects[index] = label, region

    # What the user drew goes over what they left, smaller over larger, erasers over all.
    owner = np.full(size, -1, np.int32)
    for index in sorted(edited, key=lambda i: (objects[i][0] == 0, -objects[i][1].area, i)):
        objects[index][1].paint(owner, index)
    moved |= owner >= 0
    mask = _without_orphans(before, [region for _, region, _ in old], moved) * ~moved
    regions = []
    for index, (label, region) in enumerate(objects):
        own = region.where(owner[region.window] == (index if index in edited else -1))
        # Objects that were left alone may share pixels, or hold some that are ignored.
        (own if index in edited else own.where(mask[own.window] == 0)).paint(mask, label)
        regions.append(own)
    mask[unknown & (mask == 0) & (owner < 0)] = IGNORE
    if not rule:
        return Edited(mask, [], [])

    count, result = len(entry["instances"]), Edited(mask, [], [])
    for index, ((label, region), own) in enumerate(zip(objects, regions, strict=True)):
        if own.area < region.area and not rule.get("exclusive", True):
            own = region.where((mask[region.window] == label) | own.crop(region.window))
        record = mask_record(own, size)
        if index < count:
            result.instances.append(record)
        elif index < count + len(entry["added"]) or (label and own.area):
            result.added.append(added_record(label, own if own.area else old[index][1], record))
    return result


def _without_orphans(mask: np.ndarray, old: Sequence[Instance], moved: np.ndarray) -> np.ndarray:
    """Paint outside every box is in no export. It stays, unless it borders on what was redrawn."""
    spare = (mask > 0) & (mask != IGNORE)
    for region in old:
        region.paint(spare, False)
    mask = mask.copy()
    for patch in Instance.of(spare).pieces():
        x0, y0, x1, y1 = patch.corners
        window = box_window(np.array([x0 - 1, y0 - 1, x1 + 1, y1 + 1]), mask.shape)
        if moved[window][scipy.ndimage.binary_dilation(patch.crop(window), np.ones((3, 3)))].any():
            patch.paint(mask, 0)
    return mask


def instance_rule(config: Mapping[str, Any]) -> Any:
    """The converter that a recipe's ``instances`` names."""
    from mmengine.registry import TASK_UTILS  # slow to import, and most commands do without

    from ..models.refiners.instances import CocoInstanceConverter

    if isinstance(config["type"], str) and TASK_UTILS.get(config["type"]) is None:
        warn(f"{config['type']} is not registered, so instances are cut by the default rule.")
        return CocoInstanceConverter()
    return TASK_UTILS.build(dict(config))


def cut_instances(
    mask: np.ndarray,
    boxes: Sequence[Box],
    earlier: Sequence[tuple[Box, MaskRecord]],
    added: Sequence[ObjectRecord],
    rule: Mapping[str, Any] | None,
    same_mask: bool = False,
) -> Edited:
    """An instance for each box, from a mask that a person has painted.

    Args:
        earlier: Instances of the same boxes settle who gets a pixel that two could have.
        added: These keep those of their pixels that still have their class.
        same_mask: The mask is as it was, so ``earlier`` stand, even where they leave their boxes.
    """
    size = mask.shape[0], mask.shape[1]
    fitting = {(b.label, b.bbox): m for b, m in earlier if m["segmentation"]["size"] == list(size)}
    kept, result = [fitting.get((box.label, box.bbox)) for box in boxes], Edited(mask, [], [])
    if same_mask and all(kept):
        result.instances.extend(filter(None, kept))
    elif rule:
        placed: list[Any] = [old or {} for old in kept]  # a person may have moved or renamed one
        boxes = [
            Box(own.get("label", box.label), own.get("bbox", box.bbox))
            for box, own in zip(boxes, placed, strict=True)
        ]
        places = corners(boxes)
        guesses = [
            Instance.from_rle(old["segmentation"]).crop(box_window(place, size)).astype(np.float32)
            if old
            else np.full((1, 1), 0.5, np.float32)
            for old, place in zip(kept, places, strict=True)
        ]
        labels = [box.label for box in boxes]
        parts = instance_rule(rule).split(mask, places, labels, guesses, rescue=False)
        for old, label, (window, pixels) in zip(kept, labels, parts, strict=True):
            was = Instance.from_rle(old["segmentation"]) if old else Instance()
            beyond = was.where((mask[was.window] == label) & ~Instance.at(window).crop(was.window))
            region = union([Instance.at(window, pixels), beyond])
            result.instances.append(old if old and same_mask else mask_record(region, size))
    added = [extra for extra in added if extra["segmentation"]["size"] == list(size)]
    result.added.extend(refitted(added, mask))
    return result


def refitted(objects: Sequence[ObjectRecord], mask: np.ndarray) -> list[ObjectRecord]:
    """Each keeps its pixels that still have its class in ``mask``.

    Objects from clicks have no boxes to say whose new paint is. It goes to the nearest of them in
    its piece of the mask.
    """
    regions = [Instance.from_rle(each["segmentation"]) for each in objects]
    regions = [r.where(mask[r.window] == o["label"]) for r, o in zip(regions, objects, strict=True)]
    for label in {each["label"] for each in objects if "click" in each}:
        owner, free = np.full(mask.shape, -1, np.int32), mask == label
        for index, (each, region) in enumerate(zip(objects, regions, strict=True)):
            region.paint(free, False)
            if "click" in each and each["label"] == label:
                region.paint(owner, index)
        for piece in Instance.of(mask == label).pieces() if free.any() else []:
            held, new = np.where(piece.pixels, owner[piece.window], -1), free[piece.window]
            if (new & piece.pixels).any() and held.max() >= 0:
                nearest = scipy.ndimage.distance_transform_edt(held < 0, None, False, True)
                taker = np.where(new, held[tuple(nearest)], -1)
                for index in np.unique(taker[new & piece.pixels]).tolist():
                    regions[index] = union([regions[index], piece.where(taker == index)])
    return [
        {**each, "segmentation": region.to_rle(mask.shape), "area": region.area}
        for each, region in zip(objects, regions, strict=True)
    ]
