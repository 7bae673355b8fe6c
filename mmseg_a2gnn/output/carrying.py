"""Carrying the objects that a person has looked at into a new labelling of their image."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.masks.drawn import DrawnMask
from ..data.masks.matching import match_masks
from ..data.masks.painting import painted
from ..structures import IGNORE, Box, Instance
from ..structures.boxes import corners, covered
from .changes import with_pixels
from .records import Entry, MaskRecord, ObjectRecord, as_boxes, entry_objects


class Reviewed(NamedTuple):
    """An image's approved, corrected and rejected objects.

    Attributes:
        boxed: By the index of their box in the input.
        orphans: How many of ``added`` had a box, which the input has no more.
    """

    boxed: dict[int, MaskRecord]
    added: list[ObjectRecord]
    orphans: int


def same_boxes(earlier: Sequence[Box], boxes: Sequence[Box]) -> dict[int, int]:
    """For each of ``earlier`` that is among ``boxes``, its index there. Twins pair up in order."""
    places = defaultdict(list)
    for index, box in enumerate(boxes):
        places[box.label, tuple(box.bbox)].append(index)
    twins = (places[box.label, tuple(box.bbox)] for box in earlier)
    return {old: left.pop(0) for old, left in enumerate(twins) if left}


def reviewed_objects(entry: Entry, boxes: Sequence[Box]) -> Reviewed:
    """``boxes`` are the input's now. A mask that has no box goes to a new one that it fits."""
    places, count = same_boxes(as_boxes(entry["boxes"]), boxes), len(entry["instances"])
    boxed: dict[int, Any] = {}
    loose: list[tuple[Any, bool]] = []
    for index, (box, mask) in enumerate(entry_objects(entry)):
        if "state" in mask and index in places:
            boxed[places[index]] = mask
        elif "state" in mask and index >= count:
            loose.append((mask, False))
        elif "state" in mask and mask["area"]:
            loose.append((box | _own_part(mask) | {"id": None}, True))
    new = sorted(set(range(len(boxes))) - set(places.values()))
    if new and loose:
        drawn = [DrawnMask(m["label"], Instance.from_rle(m["segmentation"])) for m, _ in loose]
        free = [boxes[index] for index in new]
        fits = match_masks(drawn, corners(free), [box.label for box in free])
        boxed |= {new[index]: _own_part(loose[parts[0]][0]) for index, parts in fits.items()}
        placed = {parts[0] for parts in fits.values()}
        loose = [each for index, each in enumerate(loose) if index not in placed]
    return Reviewed(boxed, [mask for mask, _ in loose], sum(had_box for _, had_box in loose))


def _own_part(mask: Any) -> Any:
    return {key: mask[key] for key in ("segmentation", "area", "score", "state")}


def _same_clicks(
    drafts: Sequence[ObjectRecord], reviewed: Sequence[ObjectRecord]
) -> tuple[dict[int, Any], list[ObjectRecord]]:
    """Those of ``reviewed`` whose click one of ``drafts`` has, by its index; and the others."""
    places, same, others = defaultdict(list), {}, []
    for index, draft in enumerate(drafts):
        if "click" in draft:
            places[tuple(draft["click"])].append(index)
    for each in reviewed:
        if twins := places[tuple(each.get("click", ()))]:
            same[twins.pop(0)] = each
        else:
            others.append(each)
    return same, others


def carry_over(entry: Entry, mask: np.ndarray, reviewed: Reviewed, exclusive: bool) -> Entry:
    """The model's new ``entry`` with the ``reviewed`` objects in it. ``mask`` is painted to suit.

    The model's new mask of such an object becomes its ``draft``.
    """
    entry, edited = entry.copy(), [each.get("draft") for each in reviewed.added]
    gone = [entry["instances"][index] for index in reviewed.boxed]
    clicked, others = _same_clicks(entry["added"], reviewed.added)
    gone += [each for i, each in enumerate(entry["added"]) if each in edited or i in clicked]
    crowd = covered(corners(as_boxes(entry["crowds"])), mask.shape)
    for region in (Instance.from_rle(each["segmentation"]) for each in gone):
        region.paint(mask, 0)
        region.where(crowd[region.window]).paint(mask, IGNORE)
    entry["instances"] = [
        {**reviewed.boxed[index], "draft": draft} if index in reviewed.boxed else draft
        for index, draft in enumerate(entry["instances"])
    ]
    entry["added"] = [
        clicked[index] | {"draft": draft} if index in clicked else draft
        for index, draft in enumerate(entry["added"])
        if index in clicked or draft not in edited
    ] + others

    objects = [
        (b["label"], Instance.from_rle(m["segmentation"]), m) for b, m in entry_objects(entry)
    ]
    top = painted([each[:2] for each in objects if "state" in each[2]], Instance(), mask.shape)
    records: list[Any] = []
    for label, region, record in objects:
        if "state" not in record:
            region.where(mask[region.window] == 0).paint(mask, label)  # it shared them
            over = top[region.window]
            lost = (over > 0) & (exclusive | (over != label))
            if (hidden := region.where(lost)).area:
                record = with_pixels(record, region.where(~lost), hidden)
        records.append(record)
    np.copyto(mask, top, where=top > 0)
    count = len(entry["instances"])
    return {**entry, "instances": records[:count], "added": records[count:]}
