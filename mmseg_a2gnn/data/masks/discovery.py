"""Finding the masks in ``--masks``, and the image that each belongs to."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...utils.errors import InputError, Unreadable
from ..annotations.discovery.image_index import KnownImages
from ..annotations.formats.source import Context
from ..annotations.outlines import scan_outlines
from ..annotations.records import Annotations, Record, Shape
from ..classes import BACKGROUND, VOC_CLASSES, class_key, read_class_file
from ..text import show

_MAP_SUFFIXES = (".png", ".bmp", ".tif", ".tiff")
_NAME_FILES = ("classes.txt", "class_names.txt", "labelmap.txt")
_TAIL = re.compile(r"[_. -](mask|seg|segmentation|label|gt)s?$", re.I)


@dataclass
class MaskSource:
    """For each image's id, the record that holds its masks. A class map's has ``scribble`` set.

    Attributes:
        names: The class of each value in the class maps.
        objects: VOC's folder of maps that tell the objects apart.
    """

    records: dict[str, Record] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    objects: Path | None = None


def is_outline(shape: Shape) -> bool:
    return bool(shape.outline) or (shape.kind == "polygon" and len(shape.points) > 2)


def find_masks(
    path: Path,
    images: Mapping[str, Path],
    classes: list[str],
    partial: bool,
    encoding: str | None,
    found: Annotations,
) -> MaskSource:
    """Faults of single files are listed in ``found``.

    Args:
        images: Each id's path.
        classes: The data set's, background first.
        partial: These are only some of the user's images, so a mask of another is no fault.
    """
    if not path.exists():
        raise InputError(f"--masks: {path} does not exist. Check the path.")
    root = path if path.is_dir() else path.parent
    context = Context(root, classes=classes[1:], encoding=encoding, outlines=True)
    source, maps, records = MaskSource(names=classes), path, []
    if voc := context.inventory.folders_at(path, ["SegmentationClass"]):
        maps = voc[0]
        source.objects = next(
            iter(context.inventory.folders_at(path, ["SegmentationObject"])), None
        )
        if set(map(class_key, classes)) <= {BACKGROUND, *VOC_CLASSES}:
            source.names = [BACKGROUND, *VOC_CLASSES]
    elif path.is_dir() or path.suffix.lower() not in _MAP_SUFFIXES:
        read = scan_outlines(path, classes[1:], encoding)
        records = [record for _, record in read.records if any(map(is_outline, record.shapes))]
        found.problems += [problem for problem in read.problems if problem.severity == "error"]
    if not records:
        photos = {photo.resolve() for photo in images.values()}
        records = _class_maps(maps, photos, context)
        source.names = _listed_names(context, found) or source.names
    if not records and not found.problems:
        raise InputError(
            f"--masks: {path} holds no masks. Name COCO JSON with `segmentation`, a folder of "
            "class PNGs, a VOC root with SegmentationClass, or LabelMe, CVAT or YOLO polygons."
        )

    known = KnownImages(images, partial)
    for record in records:
        with found.reading(record.source):
            if (image := known.id_of(record)) is None and not partial:
                raise Unreadable(
                    f"{show(record.names[0])} is not among DATA's images. Name the mask after its "
                    "image, or take it away.",
                    "mask of no image",
                )
            if image and (other := source.records.setdefault(image, record)) is not record:
                raise Unreadable(
                    f"{other.source} has masks for {image} too. Keep one of the two.", "two masks"
                )
    if not source.records and not found.problems:
        raise InputError(
            f"--masks: no mask in {path} is of an image that is being labelled. Check the path, "
            "and --split."
        )
    return source


def _class_maps(path: Path, photos: set[Path], context: Context) -> list[Record]:
    files = context.inventory.under(path) if path.is_dir() else [path]
    return [
        # A mask's suffix says nothing of its photo's, so the names go without it.
        Record(file, list(dict.fromkeys([name, _TAIL.sub("", name)])), scribble=file)
        for file in files
        if file.suffix.lower() in _MAP_SUFFIXES and file.resolve() not in photos
        for name in [file.relative_to(context.root).with_suffix("").as_posix()]
    ]


def _listed_names(context: Context, found: Annotations) -> list[str]:
    """The classes of a list that lies beside the maps, background first."""
    for name in _NAME_FILES:
        for file in context.inventory.listing(context.root).files_named(name):
            with found.reading(file):
                names = read_class_file(file, context.encoding)
                return names if BACKGROUND in map(class_key, names) else [BACKGROUND, *names]
    return []
