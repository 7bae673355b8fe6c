"""Telling which objects an import or a painted mask has changed, and marking only those."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..structures import IGNORE, Instance
from .carrying import same_boxes
from .changes import marked, without
from .edits import Edited
from .records import BoxRecord, Entry, as_boxes, entry_objects
from .states import is_marked_whole, summed_up


def with_marks(
    old: Entry, boxes: list[BoxRecord], edited: Edited, before: np.ndarray | None, approve: bool
) -> Entry:
    """``old`` with the objects of ``edited``, each in the state that its change calls for.

    Args:
        boxes: The input's now, one for each of ``edited.instances``.
        before: The mask that ``edited`` replaces. If it is None, or the objects do not account for
            every pixel that was painted, later runs keep the image whole.
        approve: Approve the objects that are as the model made them.
    """
    earlier = {new: i for i, new in same_boxes(as_boxes(old["boxes"]), as_boxes(boxes)).items()}
    stored = dict(enumerate(old["instances"]))
    instances = [
        _marked(stored.get(earlier.get(index, -1), {}), new, edited.mask, approve, False)
        for index, new in enumerate(edited.instances)
    ]
    olds: list[Any] = [*old["added"], *[{}] * len(edited.added)]
    added = [
        _marked(was, new, edited.mask, approve, True)
        for was, new in zip(olds, edited.added, strict=False)
    ]
    entry: Entry = {**old, "boxes": boxes, "instances": instances, "added": added}
    if not (instances or added):
        entry.pop("kept", None)
        return {**entry, "corrected": True, "score": 1.0}
    if is_marked_whole(old):
        return entry
    return summed_up(entry, whole=before is None or _has_stray_paint(entry, before, edited.mask))


def _marked(old: Any, new: Any, mask: np.ndarray, approve: bool, is_added: bool) -> Any:
    pixels: Any = {key: new[key] for key in ("segmentation", "area")}
    if old and old["segmentation"] == new["segmentation"]:
        is_own = "state" in old or old.get("given")
        return marked(old, "approved", pixels, is_added) if approve and not is_own else old
    if old and new["area"] and old["segmentation"]["size"] == list(mask.shape):
        was, now = (Instance.from_rle(each["segmentation"]) for each in (old, new))
        lost = without(was, now)
        taken = ~np.isin(mask[lost.window][lost.pixels], (0, IGNORE))
        if not without(now, was).area and taken.all():  # by a neighbour that was redrawn
            return old | pixels
    place = {key: new[key] for key in ("label", "bbox", "id") if is_added}
    return marked(old, "corrected" if new["area"] else "rejected", pixels, is_added) | place


def _has_stray_paint(entry: Entry, before: np.ndarray, mask: np.ndarray) -> bool:
    if before.shape != mask.shape:
        return True
    stray = (mask != before) & (mask > 0)
    for _, record in entry_objects(entry):
        if "state" in record:
            Instance.from_rle(record["segmentation"]).paint(stray, False)
    return bool(stray.any())
