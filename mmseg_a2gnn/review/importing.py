"""Bringing corrected masks back into an output folder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..data.annotations.validation.problems import describe
from ..data.masks.discovery import MaskFile, by_image
from ..data.masks.drawn import ImageMasks
from ..data.masks.matching import match_masks
from ..data.masks.reader import MaskReader
from ..output.edits import Edited, apply_edits, cut_instances
from ..output.folder import OutputFolder
from ..output.marking import with_marks
from ..output.mask_files import pixel_digest
from ..output.records import Entry, Manifest, as_boxes, as_sample, entry_objects, mask_record
from ..structures import IGNORE
from ..structures.boxes import corners
from ..structures.instances import union
from ..utils.console import progress, warn
from ..utils.errors import InputError, Unreadable
from ..utils.files import fingerprint
from .edits import edits_of


@dataclass
class Imported:
    """The ids of the images whose masks the files changed, and of those that they did not."""

    changed: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)


def import_corrections(
    folder: OutputFolder, files: Sequence[Path], only_changed: bool = False
) -> Imported:
    """Nothing is written unless every file is good.

    Only the objects that the user changed are corrected. An image that they left as it was counts
    as approved, unless ``only_changed``.
    """
    folder.finished_manifest()
    with folder.locked():
        manifest, done = folder.finished_manifest(), Imported()
        ids = sorted(folder.stored_ids() | manifest["images"].keys())
        photos = {image: Path(folder.entry(image)["path"]) for image in ids}
        paths = [file.expanduser().absolute() for file in files]
        reader = MaskReader(paths, manifest["classes"], photos.values())
        chosen = _checked(reader, folder, photos, paths)
        try:
            with progress("importing", len(chosen), delay=2) as bar:
                for image, file in chosen.items():
                    masks = _read(reader, file, entry := folder.entry(image))
                    changed = _apply(folder, entry, masks, manifest, only_changed)
                    (done.changed if changed else done.unchanged).append(image)
                    bar.update()
        finally:
            folder.write_summaries(manifest)
    return done


def _checked(
    reader: MaskReader, folder: OutputFolder, photos: dict[str, Path], paths: Sequence[Path]
) -> dict[str, MaskFile]:
    """By id. Every file is read to its end, and all faults are raised together."""
    # A COCO file may list every image, with masks for a few. It must not wipe the others.
    bare = [file for file in reader.files if not (file.has_masks or file.from_editor)]
    files, found = (
        [file for file in reader.files if file.has_masks or file.from_editor],
        reader.found,
    )
    chosen = by_image(files, photos, False, found)
    for image, file in chosen.items():
        with found.reading(file.record.source):
            _read(reader, file, folder.entry(image))
    if errors := [problem for problem in found.problems if problem.severity == "error"]:
        raise InputError(f"Nothing was imported.\n{describe(errors, most=None)}")
    if not chosen:
        raise InputError(
            f"There are no masks in {', '.join(map(str, paths))}. Name LabelMe, CVAT or COCO files "
            "with outlines, or class PNGs, or a folder of either."
        )
    for problem in found.problems:
        warn(str(problem))
    if bare:
        first = bare[0].record.names[0]
        warn(f"{len(bare)} images, such as {first}, have no outlines, and keep their masks.")
    reader.say_readings()
    return chosen


def _read(reader: MaskReader, file: MaskFile, entry: Entry) -> ImageMasks:
    masks, named = reader.read(file, as_sample(entry), as_edited=True), entry["labels"]
    named = sorted({*named, *(box["label"] for box, _ in entry_objects(entry))})
    if masks.labels is not None and named:
        values = set(np.unique(masks.labels[masks.labels > 0]).tolist())
        if values and values.isdisjoint(named):
            wanted = ", ".join(f"{label} ({reader.classes[label]})" for label in named)
            has = "only 255" if values == {IGNORE} else f"the class {reader.classes[min(values)]}"
            raise Unreadable(
                f"has {has}, but none of its image's classes: {wanted}. A value must be a line of "
                "classes.txt, counted from 0. If the class is to change, change it in your "
                "annotations, and label again.",
                "bad value",
            )
    return masks


def _apply(
    folder: OutputFolder, entry: Entry, masks: ImageMasks, manifest: Manifest, only_changed: bool
) -> bool:
    """Returns whether the image changed."""
    image, size = entry["id"], (entry["height"], entry["width"])
    state, rule = folder.mask_state(image, entry), manifest["recipe"]["instances"]
    if state == "recorded" and entry.get("imported") == _mark(masks, entry["pixel_digest"]):
        return False
    present = None if state in ("absent", "damaged") else folder.read_mask(image)
    if masks.labels is not None:
        edited, edits = _from_label_map(entry, masks, masks.labels, rule), []
    else:
        fits = present is not None and present.shape == size
        start = present if present is not None and fits else np.zeros(size, np.uint8)
        edited = apply_edits(entry, start, edits := edits_of(entry, start, masks.shapes), rule)
    differs = present is None or not np.array_equal(present, edited.mask)
    changed = differs or any(edit.label != IGNORE for edit in edits)
    if only_changed and not changed:
        return False

    if differs and present is not None and (state == "edited" or entry["corrected"]):
        copy = folder.keep_copy(image)
        warn(f"{folder.mask_path(image)} had been corrected before. That version is now {copy}.")
    for number, (instance, was) in enumerate(
        zip(edited.instances, entry["instances"], strict=False), 1
    ):
        if was["area"] and not instance["area"]:
            lack = "polygon" if masks.labels is None else "pixels"
            warn(f"box {number} of {image} has no {lack}, so no instance.")
    entry["inputs"] = manifest["images"].get(image, entry["inputs"])
    entry["imported"] = _mark(masks, pixel_digest(edited.mask))
    before = present if state == "recorded" else None
    marked = with_marks(entry, entry["boxes"], edited, before, approve=not changed)
    folder.save_mask(marked, edited.mask)
    return changed


def _from_label_map(
    entry: Entry, masks: ImageMasks, labels: np.ndarray, rule: dict | None
) -> Edited:
    """A map of objects beside it tells which box gets a pixel; else the present instances do."""
    boxes, size = as_boxes(entry["boxes"]), (entry["height"], entry["width"])
    earlier = list(zip(boxes, entry["instances"], strict=False))
    for index, parts in match_masks(masks.shapes, corners(boxes), [b.label for b in boxes]).items():
        earlier.append(
            (boxes[index], mask_record(union(masks.shapes[i].region for i in parts), size))
        )
    same = not masks.shapes and pixel_digest(labels) == entry["pixel_digest"]
    return cut_instances(labels, boxes, earlier, entry["added"], rule, same)


def _mark(masks: ImageMasks, result: str) -> str:
    """Tells a second import of the same shapes, which could no longer tell the untouched ones."""
    if masks.labels is not None and pixel_digest(masks.labels) != result:
        return ""
    shapes = [
        (s.label, s.group, s.region.corners, pixel_digest(s.region.pixels)) for s in masks.shapes
    ]
    return fingerprint(shapes, result) if shapes or masks.labels is None else result
