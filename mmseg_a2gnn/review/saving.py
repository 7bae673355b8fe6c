"""Saving what a person says of items, unless someone else has changed them in the meantime."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..data.masks.painting import painted
from ..output.changes import Change, change_object, is_exclusive
from ..output.items import Item
from ..output.mask_files import pixel_digest
from ..output.records import Entry, State
from ..output.states import summed_up
from ..structures import Instance
from ..utils.errors import InputError
from ..utils.files import digest
from .shapes import Parts
from .workspace import Workspace

NEW = ""  # the version of an object that is not there


class Conflict(InputError):
    """An item is no longer as the person saw it."""


class Verdict(NamedTuple):
    """What an item is to be.

    Attributes:
        place: As ``Item.place``. A new object takes the first that is free.
        version: The item's, when the person saw it.
        state: ``model`` takes back what a person did to it.
        parts, bbox: None leaves them as they are. An object's class is that of its one part.
    """

    image: str
    place: int
    version: str
    state: State
    parts: Parts | None = None
    bbox: list[float] | None = None


@dataclass
class Saved:
    """``undo`` takes the verdicts back. ``changed`` has cards, with the version that ``was``."""

    undo: list[Verdict] = field(default_factory=list)
    changed: list[dict[str, Any]] = field(default_factory=list)


def save(workspace: Workspace, verdicts: Sequence[Verdict]) -> Saved:
    """When it returns, the masks, ``instances.json`` and the report on disk have them all."""
    by_image: dict[str, list[Verdict]] = {}
    for verdict in verdicts:
        by_image.setdefault(verdict.image, []).append(verdict)
    saved = Saved()
    with workspace.writing():
        for image, own in by_image.items():
            _check(workspace, image, own)
        for image, own in by_image.items():
            _save_image(workspace, image, own, saved)
    return saved


def _version(items: Sequence[Item], place: int) -> str:
    return items[place].version if place < len(items) else NEW


def _check(workspace: Workspace, image: str, verdicts: Sequence[Verdict]) -> None:
    folder, entry, items = workspace.folder, workspace.entry(image), workspace.items(image)
    path = folder.mask_path(image)
    is_same = path.exists() and digest(path.read_bytes()) == entry["file_digest"]
    if not is_same and folder.mask_state(image, entry) != "recorded":
        raise Conflict(
            f"{path} was changed by another program, so your edit was not saved. Run "
            "`a2gnn label` again, or let it learn, to bring that change in."
        )
    if any(v.place > len(items) or v.version != _version(items, v.place) for v in verdicts):
        raise Conflict(
            f"Another tab or a run has changed this in {image}, so your edit was not saved. "
            "You now see it as it is."
        )


def _save_image(workspace: Workspace, image: str, verdicts: list[Verdict], saved: Saved) -> None:
    entry, before = workspace.entry(image), workspace.items(image)
    moves = any(v.parts is not None or v.state != "approved" for v in verdicts)
    mask = workspace.mask(entry).copy() if moves else None
    undo = [_undoing(workspace, verdict, before) for verdict in verdicts]
    for verdict in verdicts:
        if workspace.has_objects:
            exclusive = is_exclusive(workspace.manifest["recipe"])
            entry = summed_up(change_object(entry, mask, _change(verdict, before), exclusive))
        else:
            entry = _change_image(entry, mask, verdict)
    workspace.save(entry, mask)

    after = workspace.items(image)
    saved.undo += [each._replace(version=_version(after, each.place)) for each in undo]
    for place in range(max(len(before), len(after))):
        if (was := _version(before, place)) != _version(after, place):
            gone = dict(image=image, place=place, version=NEW)
            saved.changed.append(
                (after[place].card() if place < len(after) else gone) | dict(was=was)
            )


def _undoing(workspace: Workspace, verdict: Verdict, items: Sequence[Item]) -> Verdict:
    if verdict.place == len(items):
        return Verdict(verdict.image, verdict.place, NEW, "model")
    item = items[verdict.place]
    if verdict.state == "model" != item.state and not item.is_reviewed:
        raise InputError(
            "This mask came from --masks or an import, so there is none to go back to."
        )
    state = item.state if item.is_reviewed else "model"
    is_kept = state == "model" and (item.record or verdict.parts is None)
    parts = None if is_kept else workspace.parts(item)
    return Verdict(verdict.image, verdict.place, NEW, state, parts, item.bbox)


def _change(verdict: Verdict, items: Sequence[Item]) -> Change:
    label, region = next(iter(verdict.parts.items())) if verdict.parts else (None, None)
    index = verdict.place if verdict.place < len(items) else None
    return Change(index, verdict.state, region, label, verdict.bbox)


def _change_image(entry: Entry, mask: np.ndarray | None, verdict: Verdict) -> Entry:
    """For labels without objects. The state of such an image follows from its pixels."""
    if mask is not None and verdict.parts is not None:
        mask[:] = painted(verdict.parts.items(), Instance(), mask.shape)
    if verdict.state != "model":
        return {**entry, "corrected": True, "score": 1.0}
    if not entry["corrected"]:
        return entry
    entry = entry.copy()
    original: Any = entry.pop("original", {})
    if mask is None or original.get("pixel_digest") != pixel_digest(mask):
        raise InputError(
            "The model's mask of this image is no longer known. To have it made again, delete "
            f"masks/{entry['id']}.png and label again."
        )
    return {**entry, "corrected": False, "score": original["score"]}
