"""Reading the files that ``a2gnn import`` is given, and finding each one's image."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..data.annotations.discovery.image_index import KnownImages
from ..data.annotations.outlines import read_objects, scan_outlines
from ..data.annotations.records import Annotations, Record, Shape
from ..data.annotations.validation.problems import describe
from ..data.classes import VOID, class_key
from ..data.images.reading import ImageInfo, probe_image
from ..data.names import is_image_name
from ..data.text import show
from ..output.folder import Entry, OutputFolder
from ..output.mask_files import read_mask_file
from ..structures import IGNORE
from ..structures.boxes import box_window
from ..structures.instances import Instance
from ..utils.console import warn
from ..utils.errors import InputError, Unreadable

_EDITORS = ("LabelMe", "CVAT")
_PNG = "PNG"


@dataclass
class Drawn:
    """A shape, in pixels of the upright image.

    Attributes:
        label: 0 erases, and ``IGNORE`` marks what is unknown.
        is_whole: It is all of one object, as in COCO. An editor's shape may be a part of one.
        is_box: It only says where an object is, so the object keeps its pixels.
    """

    label: int
    region: Instance
    group: int | None = None
    is_whole: bool = False
    is_box: bool = False


@dataclass
class Correction:
    """One image's record in the user's files, and the name of its format."""

    record: Record
    format: str

    def read(self, entry: Entry, classes: Sequence[str]) -> np.ndarray | list[Drawn]:
        """A PNG's ``(H, W)`` uint8 labels, or else the shapes. Raises ``Unreadable``."""
        if self.format == _PNG:
            return _class_mask(self.record.source, entry, classes)
        return _shapes(self.record, self.format in _EDITORS, entry, classes)


def read_corrections(
    folder: OutputFolder, files: Sequence[Path], classes: Sequence[str]
) -> dict[str, Correction]:
    """By id. Every file is read to its end, and all faults are raised together."""
    paths = {i: Path(entry["path"]) for i in folder.stored_ids() if (entry := folder.entry(i))}
    known, found = KnownImages(paths), Annotations()
    corrections, bare = dict[str, Correction](), []
    for correction in _corrections_in(files, found):
        record = correction.record
        # Such a file may list every image, with masks for a few. It must not wipe the others.
        if correction.format not in (*_EDITORS, _PNG) and not any(map(_is_mask, record.shapes)):
            bare.append(record.names[0])
            continue
        with found.reading(record.source):
            if (image := known.id_of(record)) is None:
                raise Unreadable(
                    f"{show(record.names[0])} is not in {folder.path}. Check the folder, and that "
                    "the name is that of an image or of its mask."
                )
            if corrections.setdefault(image, correction) is not correction:
                first = corrections[image].record.source
                raise Unreadable(
                    f"{show(image)} is corrected twice, also in {first}. Import one of the two."
                )
            correction.read(folder.entry(image), classes)
    if errors := [problem for problem in found.problems if problem.severity == "error"]:
        raise InputError(f"Nothing was imported.\n{describe(errors, most=None)}")
    if not corrections:
        raise InputError(
            f"There are no masks in {', '.join(map(str, files))}. Name LabelMe, CVAT or COCO files "
            "with outlines, or class PNGs, or a folder of either."
        )
    for problem in found.problems:
        warn(str(problem))
    if bare:
        warn(f"{len(bare)} images, such as {bare[0]}, have no outlines, and keep their masks.")
    return corrections


def _corrections_in(files: Sequence[Path], found: Annotations) -> Iterator[Correction]:
    """An image among annotation files is their photo. Elsewhere a PNG is a mask."""
    files = list(dict.fromkeys(path.expanduser().absolute() for path in files))
    annotated = {path.with_suffix("") for path in files if path.suffix.lower() == ".json"}
    for path in files:
        if path.is_file() and is_image_name(path.name):
            if path.with_suffix("") in annotated:
                continue
            if path.suffix.lower() != ".png":
                found.error("unknown format", path, "is no PNG. Save masks as PNG.")
                continue
        read = scan_outlines(path)
        problems = read.problems
        found.problems += problems
        pngs = [file for file in read.files if file.suffix.lower() == ".png"]
        if read.records:
            yield from (Correction(record, name) for name, record in read.records)
        elif not any(problem.severity == "error" for problem in problems):
            if not pngs:
                found.error("no masks", path, "holds no annotations and no PNGs. Check the path.")
            for png in pngs:
                yield Correction(Record(png, [str(png.with_suffix("")), str(png)]), _PNG)


def _is_mask(shape: Shape) -> bool:
    return bool(shape.outline or shape.kind == "polygon") and not shape.crowd


def _class_mask(path: Path, entry: Entry, classes: Sequence[str]) -> np.ndarray:
    mask = read_mask_file(path, range(len(classes)))
    if mask.shape != (entry["height"], entry["width"]):
        raise Unreadable(
            f"is {mask.shape[1]}x{mask.shape[0]}, but its image is {entry['width']}x"
            f"{entry['height']}. Save it at the size of the upright image.",
            "size mismatch",
        )
    values, named = set(np.unique(mask).tolist()) - {0}, entry["labels"]
    rule = "A value must be a line of classes.txt, counted from 0."
    if strange := values - {*range(len(classes)), IGNORE}:
        raise Unreadable(f"has the value {min(strange)}, which is no class. {rule}", "bad value")
    sole = named if len(classes) > 2 else [1]
    if values == {IGNORE} and len(sole) == 1:  # white on black
        return np.where(mask, sole[0], 0).astype(np.uint8)
    if values and named and values.isdisjoint(named):
        wanted = ", ".join(f"{label} ({classes[label]})" for label in named)
        raise Unreadable(
            f"has the value {min(values)}, but none of its image's classes: {wanted}. {rule} If "
            "the class is to change, change it in your annotations, and label again.",
            "bad value",
        )
    return mask.astype(np.uint8)


def _shapes(record: Record, from_editor: bool, entry: Entry, classes: Sequence[str]) -> list[Drawn]:
    size = entry["height"], entry["width"]
    info = ImageInfo(entry["width"], entry["height"], 1, "")
    if record.size == size != size[::-1] and Path(entry["path"]).is_file():
        info.orientation = probe_image(Path(entry["path"])).orientation
    labels = {class_key(name): label for label, name in enumerate(classes)}
    labels[class_key(VOID)] = IGNORE

    drawn = []
    for each in read_objects(record, info, "applied", Annotations(), from_editor):
        shape = each.shape
        if (label := labels.get(class_key(shape.name))) is None:
            raise Unreadable(f"{shape.place}: {show(shape.name)} is not in classes.txt. Rename it.")
        if not each.mask and (shape.kind not in ("polygon", "box") or len(each.points) < 2):
            raise Unreadable(f"{shape.place} is a {shape.kind}. Make it a polygon.")
        region = each.mask or Instance.at(box_window(each.box, size))
        group, label = shape.group if from_editor else None, IGNORE if shape.crowd else label
        drawn.append(Drawn(label, region, group, not from_editor, is_box=each.mask is None))
    return drawn
