"""Writing an output folder's masks as polygons, with their photos."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..output.compat import stretch_of
from ..output.folder import OutputFolder
from ..output.records import Entry, editable_objects
from ..structures import IGNORE
from ..utils.console import progress, warn
from ..utils.errors import InputError
from .formats.base import Outline, Writer
from .formats.coco import CocoWriter
from .formats.cvat import CvatWriter
from .formats.labelme import LabelMeWriter
from .formats.yolo import YoloWriter
from .photos import place_photo
from .splits import splits_of
from .staging import check_target, staged

WRITERS: dict[str, type[Writer]] = dict(
    labelme=LabelMeWriter, cvat=CvatWriter, coco=CocoWriter, yolo=YoloWriter
)


@dataclass
class Exported:
    """What an export holds.

    Attributes:
        splits: The number of images in each. A format without splits has only ``""``.
        photos: How many were ``linked``, ``copied`` and ``converted``.
        ious: Of each object's polygons with its mask.
        points: The number of each object's vertices.
    """

    splits: Counter[str] = field(default_factory=Counter)
    photos: Counter[str] = field(default_factory=Counter)
    ious: list[float] = field(default_factory=list)
    points: list[int] = field(default_factory=list)


def export_polygons(folder: OutputFolder, tool: str, target: Path, worst: int | None) -> Exported:
    """``tool`` is a key of ``WRITERS``. An export that fails leaves ``target`` empty."""
    manifest = folder.finished_manifest()
    if worst is not None and worst < 1:
        raise InputError(f"--worst is {worst}. Ask for at least one image.")
    check_target(target)
    images = list(manifest["images"])
    if others := sorted(folder.stored_ids().difference(images)):
        warn(
            f"{len(others)} images, such as {others[0]}, were not part of the last run, and are "
            "left out. To export them too, run `a2gnn label` on all of your data."
        )
    if worst:
        images = sorted(images, key=lambda image: (folder.entry(image)["score"], image))[:worst]
    _check(folder, images)
    splits = splits_of(map(folder.entry, images)) if WRITERS[tool].is_dataset else {}

    done, partly_lost = Exported(), []
    with staged(target) as root, progress("exporting", len(images), delay=2) as bar:
        writer = WRITERS[tool](root, manifest)
        for entry in map(folder.entry, images):
            split, mask = splits.get(entry["id"], ""), folder.read_mask(entry["id"])
            photo, how = place_photo(
                folder, stretch_of(manifest), entry, writer.photo_folder(split), writer.is_dataset
            )
            outlines = list(_outlines(writer, entry, mask))
            writer.add(entry, photo, split, outlines)
            if entry["inputs"] != manifest["images"][entry["id"]]:
                warn(
                    f"{entry['path']} or its boxes changed after its mask was corrected. Check it."
                )
            done.splits[split] += 1
            done.photos[how] += 1
            for outline in outlines:
                filled = writer.fill(outline.polygons, (entry["height"], entry["width"]))
                done.ious.append(filled.iou(outline.region))
                done.points.append(sum(map(len, outline.polygons)))
            if writer.is_dataset and _has_pixels_of_no_object(mask, outlines):
                partly_lost.append(entry["id"])
            bar.update()
        writer.finish()
    if partly_lost:
        warn(
            f"{len(partly_lost)} masks, such as that of {partly_lost[0]}, have pixels that are "
            f"ignored ({IGNORE}) or belong to no instance. Polygons leave those as background"
            + (", but for crowds." if tool == "coco" else ".")
        )
    return done


def _check(folder: OutputFolder, images: Sequence[str]) -> None:
    for image in images:
        entry = folder.entry(image)
        if folder.mask_state(image, entry) != "recorded":
            fault = f"{folder.mask_path(image)} has changed"
        elif not Path(entry["path"]).is_file():
            fault = f"{entry['path']} has moved"
        else:
            continue
        raise InputError(f"{fault}. Run `a2gnn label` again, which keeps your corrections.")


def _outlines(writer: Writer, entry: Entry, mask: np.ndarray) -> Iterator[Outline]:
    """Without instances, a data set gets an object for each connected piece of a class."""
    for index, (label, region, box) in enumerate(editable_objects(entry, mask)):
        for part in region.pieces() if writer.is_dataset and not box else [region]:
            if part.area:
                yield Outline(label, index + 1, part, writer.trace(part), box)


def _has_pixels_of_no_object(mask: np.ndarray, outlines: Sequence[Outline]) -> bool:
    rest = mask > 0
    for outline in outlines:
        outline.region.paint(rest, False)
    return bool(rest.any())
