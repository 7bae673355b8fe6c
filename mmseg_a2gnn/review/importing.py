"""Bringing corrected masks back into an output folder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from ..output.entries import adopt_correction, boxes_of, describe_mask, entry_boxes, objects_of
from ..output.folder import Entry, OutputFolder
from ..output.mask_files import pixel_digest, png_bytes
from ..output.summary import write_summaries
from ..structures import IGNORE, Box, Sample
from ..structures.boxes import corners, covered
from ..structures.instances import Instance
from ..structures.rle import encode
from ..utils.console import progress, warn
from ..utils.files import fingerprint, write_atomic
from .correction_files import Drawn, read_corrections
from .edits import Thing, match


@dataclass
class Imported:
    """The ids of the images whose masks the files changed, and of those that they did not."""

    changed: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)


def import_corrections(
    folder: OutputFolder, files: Sequence[Path], only_changed: bool = False
) -> Imported:
    """Nothing is written unless every file is good.

    An image that the user left as it was counts as approved, unless ``only_changed``.
    """
    folder.finished_manifest()
    with folder.locked():
        manifest, done = folder.finished_manifest(), Imported()
        corrections = read_corrections(folder, files, manifest["classes"])
        try:
            with progress("importing", len(corrections), delay=2) as bar:
                for image, correction in corrections.items():
                    edit = correction.read(entry := folder.entry(image), manifest["classes"])
                    changed = _apply(folder, entry, edit, manifest, only_changed)
                    (done.changed if changed else done.unchanged).append(image)
                    bar.update()
        finally:
            write_summaries(folder, manifest)
    return done


def _apply(
    folder: OutputFolder,
    entry: Entry,
    edit: np.ndarray | list[Drawn],
    manifest: dict[str, Any],
    only_changed: bool,
) -> bool:
    """Returns whether the image changed."""
    image, size = entry["id"], (entry["height"], entry["width"])
    state = folder.mask_state(image, entry)
    if state == "recorded" and entry.get("imported") == _mark(edit, entry["pixel_digest"]):
        return False
    present = None if state == "absent" else folder.read_mask(image)
    fits = present is not None and present.shape == size
    before = present if present is not None and fits else np.zeros(size, np.uint8)
    if isinstance(edit, np.ndarray):
        mask, fields, reshaped = edit, Entry(), False
    else:
        mask, fields, reshaped = _redrawn(
            entry, before, edit, bool(manifest["recipe"]["instances"])
        )
    differs = present is None or not np.array_equal(present, mask)
    if only_changed and not (differs or reshaped):
        return False

    path = folder.mask_path(image)
    if differs and present is not None and (state == "edited" or entry["corrected"]):
        warn(f"{path} had been corrected before. That version is now {folder.keep_copy(image)}.")
    write_atomic(path, data := png_bytes(mask))
    if isinstance(edit, np.ndarray):
        cut = adopt_correction(folder, _sample(entry), entry, len(manifest["classes"]))
        fields = {key: cut[key] for key in ("instances", "added")}
    for number, instance in enumerate(fields["instances"], 1):
        if not instance["area"]:
            lack = "pixels" if isinstance(edit, np.ndarray) else "polygon"
            warn(f"box {number} of {image} has no {lack}, so no instance.")
    fields |= describe_mask(folder, image, mask, data)
    fields.update(
        corrected=True,
        score=1.0,
        inputs=manifest["images"].get(image, entry["inputs"]),
        imported=_mark(edit, fields["pixel_digest"]),
    )
    folder.write_entry(entry | fields)
    return differs or reshaped


def _mark(edit: np.ndarray | list[Drawn], result: str) -> str:
    """Tells a second import of the same shapes, which could no longer tell the untouched ones."""
    if isinstance(edit, np.ndarray):
        return result if pixel_digest(edit) == result else ""
    shapes = [(s.label, s.group, s.region.corners, pixel_digest(s.region.pixels)) for s in edit]
    return fingerprint(shapes, result)


def _sample(entry: Entry) -> Sample:
    fields = {key: entry[key] for key in ("id", "width", "height")}
    return Sample(path=Path(entry["path"]), boxes=entry_boxes(entry), **fields)


def _redrawn(
    entry: Entry, before: np.ndarray, shapes: list[Drawn], has_instances: bool
) -> tuple[np.ndarray, Entry, bool]:
    """The new mask, the entry's ``instances`` and ``added``, and whether any object changed."""
    size = entry["height"], entry["width"]
    boxes = corners(Box(box["label"], box["bbox"]) for box in boxes_of(entry))
    old = [
        Thing(label, region, boxes[index] if len(boxes) else None)
        for index, (label, region) in enumerate(objects_of(entry, before))
    ]
    things = match(old, shapes, size)
    regions = [thing.outcome(size) for thing in things]
    edited = [i for i, t in enumerate(things) if regions[i] is not t.before and t.label != IGNORE]

    # What the user drew goes over what they left, smaller over larger, erasers over all.
    owner, moved = np.full(size, -1, np.int32), np.zeros(size, bool)
    for index in sorted(edited, key=lambda i: (things[i].label == 0, -regions[i].area)):
        regions[index].paint(owner, index)
        if earlier := things[index].before:
            earlier.paint(moved, True)
    moved |= owner >= 0
    mask = np.where(moved, 0, _without_orphans(before, old, moved)).astype(np.uint8)
    for index, (thing, region) in enumerate(zip(things, regions, strict=True)):
        if thing.label != IGNORE:
            mine = region.pixels & (owner[region.window] == (index if index in edited else -1))
            regions[index] = Instance.of(mine, region.left, region.top)
            # Objects that were left alone may share pixels, or hold some that are ignored.
            free = (mask[region.window] == 0) | (index in edited)
            mask[region.window][mine & free] = thing.label
    unknown = covered(corners(entry_boxes(entry, "crowds")), size)
    for thing, region in zip(things, regions, strict=True):
        if thing.label == IGNORE:
            region.paint(unknown, True)
    mask[unknown & (mask == 0) & (owner < 0)] = IGNORE

    fields = _instances(entry, things, regions) if has_instances else dict(instances=[], added=[])
    return mask, fields, bool(edited)


def _instances(entry: Entry, things: Sequence[Thing], regions: Sequence[Instance]) -> Entry:
    """The entry's ``instances`` and ``added``. One whose pixels are the same keeps its marks."""
    earlier, count = entry["instances"] + entry["added"], len(entry["instances"])
    instances, added = [], []
    for index, (thing, region) in enumerate(zip(things, regions, strict=True)):
        instance = encode(region.pixels, region.window, (entry["height"], entry["width"]))
        if index < len(earlier) and earlier[index]["segmentation"] == instance["segmentation"]:
            instance = earlier[index]
        if index < count:
            instances.append(dict(instance, score=1.0))
        elif 0 < thing.label < IGNORE and region.area:
            x0, y0, x1, y1 = map(float, region.corners)
            bbox = [x0, y0, x1 - x0, y1 - y0]
            added.append(dict(instance, score=1.0, label=thing.label, bbox=bbox, id=None))
    return dict(instances=instances, added=added)


def _without_orphans(mask: np.ndarray, old: Sequence[Thing], moved: np.ndarray) -> np.ndarray:
    """Paint outside every box is in no export. It stays, unless it borders on what was redrawn."""
    spare = (mask > 0) & (mask != IGNORE)
    for thing in old:
        if thing.before:
            thing.before.paint(spare, False)
    if not spare.any():
        return mask
    patches = ndimage.label(spare, np.ones((3, 3)))[0]
    reached = np.unique(patches[ndimage.binary_dilation(moved, np.ones((3, 3)))])
    return np.where(spare & np.isin(patches, reached), 0, mask)
