"""Finding the masks in files and folders, and the image that each belongs to."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ...utils.errors import InputError, Unreadable
from ..annotations.discovery.image_index import KnownImages
from ..annotations.discovery.inventory import Inventory
from ..annotations.outlines import is_outline, scan_outlines
from ..annotations.records import Annotations, Record
from ..classes import BACKGROUND, VOC_CLASSES, class_key
from ..names import is_image_name, without_label_suffix
from ..text import show
from .legends import LEGEND_FILES, Legend, read_legend

_LOSSLESS, _JPEG = (".png", ".bmp", ".tif", ".tiff", ".gif"), (".jpg", ".jpeg")


@dataclass
class MaskFile:
    """One image's masks: its record in an annotation file, or a label map and its ``legend``.

    ``objects`` is VOC's second map, which tells the objects apart.
    """

    record: Record
    format: str
    legend: Legend | None = None
    objects: Path | None = None

    @property
    def from_editor(self) -> bool:
        return self.format in ("LabelMe", "CVAT")

    @property
    def has_masks(self) -> bool:
        return bool(self.legend) or any(is_outline(s) and not s.crowd for s in self.record.shapes)


def find_masks(
    paths: Sequence[Path],
    classes: Sequence[str],
    photos: Iterable[Path],
    encoding: str | None,
    found: Annotations,
) -> list[MaskFile]:
    """The arguments are those of ``MaskReader``. Faults of single files are listed in ``found``."""
    inventory, files, own = Inventory(), list[MaskFile](), {photo.resolve() for photo in photos}
    annotated = {path.with_suffix("") for path in paths if path.suffix.lower() == ".json"}
    for path in dict.fromkeys(paths):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        maps, legend = path, Legend(dict(enumerate(classes)), "the output's classes.txt")
        records: list[MaskFile] = []
        if path.is_file() and is_image_name(path.name):
            if path.with_suffix("") in annotated:  # LabelMe's photo, as in `folder/*`
                continue
        elif voc := inventory.folders_at(path, ["SegmentationClass"]):
            maps = voc[0]
            if set(map(class_key, classes)) <= {BACKGROUND, *VOC_CLASSES}:
                legend = Legend(dict(enumerate([BACKGROUND, *VOC_CLASSES])), "PASCAL VOC")
        else:
            scan = scan_outlines(path, list(classes[1:]), encoding)
            records = [MaskFile(record, name) for name, record in scan.records]
            outlined = any(is_outline(shape) for _, r in scan.records for shape in r.shapes)
            found.problems += [p for p in scan.problems if outlined or p.severity == "error"]
            if outlined or path.is_file():
                files += records
                continue
        # Beside an editor's files, a picture that is named as the photo is its copy.
        copies = {r.record.source.with_suffix("") for r in records if r.format == "LabelMe"}
        pictures = [p for p in _pictures(maps, inventory, own) if p.with_suffix("") not in copies]
        files += [*_label_maps(pictures, path, maps, legend, inventory, encoding, found)] or records
    return files


def _without_tail(path: Path) -> Path:
    return path.with_name(without_label_suffix(path.stem))


def _pictures(path: Path, inventory: Inventory, photos: set[Path]) -> list[Path]:
    """Those that may be label maps. A JPEG is more likely a photo, so it needs the most reason."""
    if path.is_file():
        return [path]
    files = [file for file in inventory.under(path) if file.resolve() not in photos]
    maps = [file for file in files if file.suffix.lower() in _LOSSLESS]
    taken, folders = set(map(_without_tail, maps)), {file.parent for file in maps}
    photo_folders = {photo.parent for photo in photos}
    return maps + [
        file
        for file in files
        if file.suffix.lower() in _JPEG
        and _without_tail(file) not in taken
        and (file.parent in folders or not maps)
        and (
            without_label_suffix(file.stem) != file.stem
            or file.parent.resolve() not in photo_folders
        )
    ]


def _label_maps(
    pictures: list[Path],
    path: Path,
    maps: Path,
    default: Legend,
    inventory: Inventory,
    encoding: str | None,
    found: Annotations,
) -> Iterator[MaskFile]:
    root = maps if maps.is_dir() else maps.parent

    @cache
    def legend_in(folder: Path) -> Legend:
        """The nearest list. Above ``path``, a classes.txt may be the boxes', in another order."""
        above = path.is_relative_to(folder) and folder not in (path, root)
        is_output = (folder / "manifest.json").exists()
        for name in LEGEND_FILES:
            for file in inventory.listing(folder).files_named(name):
                if is_output or not (above and name == "classes.txt"):
                    with found.reading(file):
                        if legend := read_legend(file, encoding):
                            return legend
        return default if above or folder == folder.parent else legend_in(folder.parent)

    is_voc = root.name.lower() == "segmentationclass"
    twins = inventory.folders_at(root.parent, ["SegmentationObject"]) if is_voc else []
    for file in pictures:
        inner = file.relative_to(root)
        # A mask's suffix says nothing of its photo's, so the names go without it.
        names = dict.fromkeys([inner.with_suffix("").as_posix(), _without_tail(inner).as_posix()])
        twin = next((twin / inner for twin in twins if (twin / inner).is_file()), None)
        yield MaskFile(Record(file, list(names)), "label map", legend_in(file.parent), twin)


def by_image(
    files: Iterable[MaskFile], images: Mapping[str, Path], partial: bool, found: Annotations
) -> dict[str, MaskFile]:
    """For each id of ``images`` that has masks, their file. Faults are listed in ``found``.

    With ``partial`` these are only some of the user's images, so a mask of another is no fault.
    """
    known, chosen = KnownImages(images, partial), dict[str, MaskFile]()
    for file in files:
        with found.reading(file.record.source):
            if (image := known.id_of(file.record)) is None and not partial:
                raise Unreadable(
                    f"{show(file.record.names[0])} is not among the labelled images. Name the mask "
                    "after its image, or take it away.",
                    "mask of no image",
                )
            if image and (other := chosen.setdefault(image, file)) is not file:
                raise Unreadable(
                    f"{other.record.source} has masks for {show(image)} too. Keep one of the two.",
                    "two masks",
                )
    return chosen
