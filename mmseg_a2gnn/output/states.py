"""Who stands for each object: the model that made it, or a person who has looked at it."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import fmean

from .records import BoxRecord, Entry, MaskRecord, State, entry_objects

#: The states of the masks that a person vouches for, and that may serve as truth.
TRUSTED: tuple[State, ...] = ("approved", "corrected")


def object_states(entry: Entry) -> Iterator[tuple[BoxRecord, MaskRecord, State]]:
    """Each of ``entry_objects`` with its state. A mask from ``--masks`` counts as corrected."""
    released = _released_states(entry) if is_marked_whole(entry) else None
    for box, mask in entry_objects(entry):
        unmarked: State = next(released) if released else "model"
        yield box, mask, mask.get("state") or ("corrected" if mask.get("given") else unmarked)


def image_state(entry: Entry) -> State:
    """``model`` while any of its objects is; else ``corrected`` if any was changed."""
    if states := {state for *_, state in object_states(entry)}:
        if "model" in states:
            return "model"
        return "approved" if states == {"approved"} else "corrected"
    if entry.get("drawn") == "all":
        return "corrected"
    if not entry["corrected"]:
        return "model"
    if not (original := entry.get("original")):
        return "corrected"
    same = original.get("pixel_digest", entry["pixel_digest"]) == entry["pixel_digest"]
    return "approved" if same and original["pixels"] == entry["pixels"] else "corrected"


def is_marked_whole(entry: Entry) -> bool:
    """Earlier releases marked every object of a corrected image, and gave each a score of 1."""
    return entry["corrected"] and "kept" not in entry


def _released_states(entry: Entry) -> Iterator[State]:
    """What such a correction replaced, if it is known, tells which objects it touched."""
    replaced = entry["original"]["instances"] if "original" in entry else []
    before = {each["segmentation"]["counts"] for each in replaced}
    masks = [mask for _, mask in entry_objects(entry)]
    same = [mask.get("draft", mask)["segmentation"]["counts"] in before for mask in masks]
    untouched: State = "approved" if all(same) else "model"
    for mask, is_same in zip(masks, same, strict=True):
        yield untouched if is_same else "corrected" if mask["area"] else "rejected"


def summed_up(entry: Entry, whole: bool = False) -> Entry:
    """With the ``corrected``, ``kept`` and ``score`` that follow from its objects' states.

    With ``whole``, later runs keep all of its mask. One that they kept whole before stays so.
    """
    if is_marked_whole(entry):
        return entry
    entry, masks = entry.copy(), [mask for _, mask in entry_objects(entry)]
    whole = entry.pop("kept", None) == "image" or whole
    entry["corrected"] = whole or any("state" in mask for mask in masks)
    if entry["corrected"]:
        entry["kept"] = "image" if whole else "objects"
    scores = [mask["score"] for mask in masks if mask.get("state") != "rejected"]
    entry["score"] = round(fmean(scores), 4) if scores else 1.0
    return entry
