"""A person's word on one object, and what it does to the image. Nothing here touches a file.

The cost follows the object's size and not the image's. An object that loses pixels to another
remembers them as ``hidden``, and gets them back when the other gives them up.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pycocotools import mask as coco_mask

from ..structures import IGNORE, Instance
from ..structures.boxes import box_window, corners
from ..structures.instances import union
from ..utils.errors import InputError
from .records import BoxRecord, Entry, MaskRecord, State, as_boxes, entry_objects, mask_record


@dataclass
class Change:
    """What the object at ``index`` in ``entry_objects`` is to be. With None, it is a new one.

    A ``region``, ``label`` or ``bbox`` of None stays as it is. The state ``model`` takes back all
    that a person did to the object.
    """

    index: int | None
    state: State
    region: Instance | None = None
    label: int | None = None
    bbox: Sequence[float] | None = None


def is_exclusive(recipe: Mapping[str, Any]) -> bool:
    """Whether a pixel has one object. Otherwise those of one class may share it."""
    return (recipe["instances"] or {}).get("exclusive", True)


def without(region: Instance, other: Instance) -> Instance:
    return region.where(~other.crop(region.window))


def within(region: Instance, other: Instance) -> Instance:
    return region.where(other.crop(region.window))


def mask_extents(masks: Sequence[MaskRecord]) -> np.ndarray:
    """``(N, 4)`` x0, y0, x1, y1 of their pixels, without decoding them. Empty ones are all 0."""
    rles: Any = [mask["segmentation"] for mask in masks]
    extents = coco_mask.toBbox(rles) if rles else np.zeros((0, 4))
    extents[:, 2:] += extents[:, :2]
    return extents


def marked(old: Any, state: State, new: MaskRecord, is_added: bool = False) -> Any:
    """``new`` as a person's work in place of ``old``, whose box, class and draft it takes over."""
    record = {key: old[key] for key in ("label", "bbox", "id", "draft", "click") if key in old}
    has_source = old.get("given") or "click" in old or not is_added
    if "segmentation" in old and "state" not in old and has_source:
        record["draft"] = old
    return record | new | dict(state=state, score=1.0)


def with_pixels(record: Any, region: Instance, hidden: Instance) -> Any:
    size = record["segmentation"]["size"]
    record = {key: value for key, value in record.items() if key != "hidden"} | region.to_coco(size)
    return record | dict(hidden=hidden.to_rle(size)) if hidden.area else record


def _hidden(record: MaskRecord) -> Instance:
    return Instance.from_rle(record["hidden"]) if "hidden" in record else Instance()


def change_object(entry: Entry, mask: np.ndarray | None, change: Change, exclusive: bool) -> Entry:
    """The entry after ``change``, which is also painted into the ``(H, W)`` ``mask``.

    Args:
        mask: Approving changes no pixel, and needs none.
        exclusive: The recipe's rule. If false, objects of one class may share pixels.
    """
    objects, count = list(entry_objects(entry)), len(entry["instances"])
    records: list[Any] = [record for _, record in objects]
    labels, size = [box["label"] for box, _ in objects], (entry["height"], entry["width"])
    if (index := change.index) is None:
        if change.label is None or change.region is None:
            raise InputError("A new object needs a class and a mask.")
        index, bbox = len(records), list(change.bbox or change.region.bbox)
        records.append(dict(label=change.label, bbox=bbox, id=None) | mask_record(Instance(), size))
        labels.append(change.label)
    old, box = records[index], entry["boxes"][index] if index < count else None
    before, label_before = Instance.from_rle(old["segmentation"]), labels[index]

    if change.state == "model":
        records[index] = _taken_back(old, box, size)
    else:
        after = before if change.region is None else change.region
        after = Instance() if change.state == "rejected" else after
        state = change.state if after.area else "rejected"
        records[index] = _placed(marked(old, state, mask_record(after, size), not box), box, change)
    labels[index] = records[index].get("label") or entry["boxes"][index]["label"]
    if (records[index]["segmentation"], labels[index]) != (old["segmentation"], label_before):
        assert mask is not None
        _repaint(entry, mask, records, labels, index, before, exclusive)
    if change.state == "model" and "state" in records[index] and index == len(records) - 1:
        del records[index]  # others stay as rejected, so that no object's place changes
    return {**entry, "instances": records[:count], "added": records[count:]}


def _taken_back(old: Any, box: BoxRecord | None, size: tuple[int, int]) -> Any:
    if "draft" in old or "state" not in old:
        return old.get("draft", old)
    if box:
        raise InputError("The model's mask of this object is no longer known. Draw it instead.")
    return marked(old, "rejected", mask_record(Instance(), size), is_added=True)


def _placed(record: Any, box: Any, change: Change) -> Any:
    """With the change's class and box, where they are not those of the input's ``box``."""
    for key, value in ("label", change.label), ("bbox", change.bbox and list(change.bbox)):
        if value and value == (box or {}).get(key):
            record.pop(key, None)
        elif value:
            record[key] = value
    return record


def _repaint(
    entry: Entry,
    mask: np.ndarray,
    records: list[Any],
    labels: list[int],
    index: int,
    before: Instance,
    exclusive: bool,
) -> None:
    """Settle the pixels of ``records[index]``, which were ``before``, with the other objects."""
    own, hidden = Instance.from_rle(records[index]["segmentation"]), _hidden(records[index])
    reach, extents = np.array(union([before, own, hidden]).corners), mask_extents(records)
    meets = np.all((extents[:, :2] < reach[2:]) & (extents[:, 2:] > reach[:2]), axis=1).tolist()
    others = {
        other: Instance.from_rle(record["segmentation"])
        for other, record in enumerate(records)
        if other != index and (meets[other] or "hidden" in record)
    }
    rivals = [other for other in others if exclusive or labels[other] != labels[index]]
    if "state" not in records[index]:  # the model's mask yields to a person's
        whole = union([own, hidden])
        hidden = within(whole, union(others[i] for i in rivals if "state" in records[i]))
        records[index] = with_pixels(records[index], own := without(whole, hidden), hidden)

    free = without(before, own)
    free.paint(mask, 0)
    for crowd in corners(as_boxes(entry["crowds"])):
        within(free, Instance.at(box_window(crowd, mask.shape))).paint(mask, IGNORE)
    for other, region in others.items():
        within(region, free).paint(mask, labels[other])
    for other, region in others.items():
        lost = within(region, own) if other in rivals else Instance()
        back = within(hidden := _hidden(records[other]), free)
        back = back.where(np.isin(mask[back.window], (0, IGNORE)))
        if lost.area or back.area:
            region, hidden = without(region, lost), without(hidden, back)
            records[other] = with_pixels(
                records[other], union([region, back]), union([hidden, lost])
            )
            back.paint(mask, labels[other])
    own.paint(mask, labels[index])
