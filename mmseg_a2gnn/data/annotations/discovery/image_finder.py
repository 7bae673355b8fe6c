"""Which image a record is about. Every format's records are matched here.

The order is by relative path, then by name, then by stem; in the export before outside it; and
in a name's own letter case before any other.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ....utils.errors import Unreadable
from ...names import (
    IMAGE_FOLDERS,
    fold,
    image_stem,
    is_image_name,
    is_label_folder,
    is_mask_folder,
    path_parts,
)
from ...text import NAME_THE_ENCODING, UNDECODED, show
from ..formats.detection import SUFFIXES
from ..records import Record
from .image_index import ImageIndex, closest, of_another_split, only_one
from .inventory import Inventory, is_within, same_bytes


class Match(NamedTuple):
    """A record's image.

    Attributes:
        file_name: Its path from the folder that it was found in.
        distance: 0 if it lies where its record says, and more the more of a guess it is.
        remark: For the user, if they should know how it was found.
    """

    path: Path
    file_name: str
    distance: int = 0
    remark: str = ""


class _Place(NamedTuple):
    folder: Path
    distance: int


class ImageFinder:
    """Finds records' images on disk.

    Args:
        root: ``DATA``, or its folder if it is a file.
        images: ``--images``. If it is given, nothing else is searched.
    """

    def __init__(self, inventory: Inventory, root: Path, images: Path | None = None) -> None:
        self.inventory, self.root, self.images = inventory, root, images
        # A folder such as `annotations` or `labels/train` is only one half of its export.
        self.export = images or root
        if not images and is_label_folder(root.name):
            self.export = root.parent
        elif not images and is_label_folder(root.parent.name) and not inventory.images_under(root):
            self.export = root.parent.parent
        self._places: dict[tuple[Path, str], tuple[list[_Place], list[_Place]]] = {}

    def find(self, record: Record, per_image: bool = False) -> Match:
        """``per_image`` says that its file is named after its image. Raises ``Unreadable``."""
        if record.image and not self.images:
            return Match(record.image, record.image.name)
        for match in self._matches(record, per_image):
            said = [*record.source.parent.parts, *([] if per_image else [record.source.stem])]
            if match.distance > 1 and not self.images and of_another_split(match.path, said):
                doubt = f"the only image that fits, {match.path}, lies in another split's folder."
                if per_image:
                    remedy = "Add the right one, or name that folder with --images."
                    raise Unreadable(f"{doubt} {remedy}", "missing image")
                return match._replace(remark=f"{doubt} It was used.")
            return match
        raise self._missing(record)

    def is_mask(self, image: Path) -> bool:
        """The folders that the user has named do not count."""
        named = not self.images and is_within(image, self.root)
        return is_mask(image, self.root if named else self.export)

    def _matches(self, record: Record, per_image: bool) -> Iterator[Match]:
        """The best first."""
        inside, outside = self._places_for(record, per_image)
        for stale, text in enumerate(record.names):
            for match in self._inside(record, text, inside, per_image):
                yield match._replace(distance=match.distance + 4 * bool(stale))
        for text in record.names:
            yield from self._by_path(text, outside, within=None)
            yield from self._by_stem(text, outside)
        for text in record.names:
            if paths := self._photos.as_uploaded(text, record):
                match = self._loose(closest(paths, text, record), 3)
                remark = f"{show(text)} was taken for {match.path}, whose name is nearly that."
                yield match._replace(remark=remark)
            yield from self._of_any_suffix(text, inside + outside)

    def _inside(
        self, record: Record, text: str, places: list[_Place], per_image: bool
    ) -> Iterator[Match]:
        yield from self._by_path(text, places, self.export)
        if per_image:  # its own path is the relative one, less the suffix
            yield from self._by_stem(text, places)
        index = self._photos
        stated = None if self.images else next(self._by_path(text, places, None), None)
        if paths := index.with_name(text, record):
            match = self._loose(closest(paths, text, record, [p.folder for p in places]), 2)
            if stated and not same_bytes(stated.path, match.path):
                remark = f"names {stated.path}, but {match.path} lies in the export, and was used."
                match = match._replace(remark=remark)
            yield match
        if stated:  # a whole path that is right says more than a stem
            yield stated
        yield from self._by_stem(text, places)
        if paths := index.with_stem(text, record):
            yield self._loose(closest(paths, text, record), 3)

    def _loose(self, path: Path, distance: int) -> Match:
        name = path.relative_to(self.images).as_posix() if self.images else path.name
        return Match(path, name, distance)

    @cached_property
    def _photos(self) -> ImageIndex:
        images = self.inventory.images_under(self.export)
        return ImageIndex(path for path in images if not self.is_mask(path))

    @cached_property
    def _masks(self) -> ImageIndex:
        images = self.inventory.images_under(self.export)
        return ImageIndex(path for path in images if self.is_mask(path))

    def _by_path(self, text: str, places: list[_Place], within: Path | None) -> Iterator[Match]:
        parts = path_parts(text)
        if not parts or "." not in parts[-1]:
            return
        if text.strip().startswith(("/", "\\")) or Path(text).is_absolute():
            path = Path(os.path.normpath(text.strip().replace("\\", "/")))
            allowed = is_within(path, within) if within else not self.images
            if allowed and is_image_name(path.name) and os.path.isfile(path):
                yield self._loose(path, 0)
            return
        for folder, distance in places:
            paths = self.inventory.files_at(folder, parts)
            paths = [p for p in paths if p.suffix.lower() not in SUFFIXES]
            if paths and (not within or self.images or is_within(paths[0], within)):
                path = only_one(paths, text)
                if self.images and is_within(path, self.images):
                    yield self._loose(path, distance)
                else:
                    name = path.name if ".." in parts else "/".join(path.parts[-len(parts) :])
                    yield Match(path, name, distance)

    def _by_stem(self, text: str, places: list[_Place]) -> Iterator[Match]:
        *folders, name = path_parts(text) or [""]
        routes = [folders, []] if folders and ".." not in folders else [[]]
        for route in routes:
            for place, distance in places:
                for folder in self.inventory.folders_at(place, route):
                    listing = self.inventory.listing(folder)
                    paths = listing.images_with_stem(name) or listing.images_with_stem(
                        image_stem(name)
                    )
                    if paths := [p for p in paths if fold(p.name) == fold(name)] or paths:
                        yield self._loose(only_one(paths, text), distance + (route != folders))

    def _of_any_suffix(self, text: str, places: list[_Place]) -> Iterator[Match]:
        """A file that is there is never called missing: decoding will say what it is."""
        for folder, _ in places:
            paths = self.inventory.listing(folder).others_by_stem.get(fold(image_stem(text)), [])
            if paths := [path for path in paths if path.suffix.lower() not in SUFFIXES]:
                yield self._loose(paths[0], 3)

    def _missing(self, record: Record) -> Unreadable:
        name = (path_parts(record.names[0]) or record.names)[-1]
        if any(UNDECODED in text for text in record.names):
            return Unreadable(
                f"the name {show(name)} is not UTF-8. {NAME_THE_ENCODING}", "encoding"
            )
        where = f"in {self.images}" if self.images else "near it"
        message = (
            f"the image {show(name)} is not {where}. Add it, or name its folder with --images."
        )
        if paths := self._masks.with_stem(name, record):
            message = (
                f"the only image that fits, {paths[0]}, was taken for a mask by its folder's name. "
                "Add the photo, or name that folder with --images."
            )
        return Unreadable(message, "missing image")

    def _places_for(self, record: Record, per_image: bool) -> tuple[list[_Place], list[_Place]]:
        """The folders that its names may start from, in the export and outside it."""
        source = record.source
        key = source.parent if per_image or record.implied else source, record.split
        if key not in self._places:
            hints = [] if per_image else [record.split, source.stem.partition("_")[2], source.stem]
            routes = self._routes(source.parent, [hint for hint in hints if hint not in ("", "..")])
            folders: dict[Path, int] = {}
            for start, route, distance in routes:
                for folder in self.inventory.folders_at(start, route):
                    folders.setdefault(folder, distance)
            places = [_Place(*pair) for pair in folders.items()]
            inside = [place for place in places if is_within(place.folder, self.export)]
            self._places[key] = inside, [place for place in places if place not in inside]
        return self._places[key]

    def _routes(self, near: Path, hints: list[str]) -> Iterator[tuple[Path, list[str], int]]:
        """Each is a folder, a path from it, and a distance."""
        at = max((i for i, name in enumerate(near.parts) if is_label_folder(name)), default=0)
        at = at if at >= len(self.root.parts) - 2 else 0
        below = list(near.parts[at + 1 :] if at else near.parts[len(self.root.parts) :])
        if self.images:
            yield from (
                (self.images, route, 0) for route in [below, *([h] for h in hints)] if route
            )
            yield self.images, [], 1
            return
        yield near, [], 0
        for name in IMAGE_FOLDERS if at else ():  # the twin of `labels/train` is `images/train`
            yield from ((Path(*near.parts[:at]), [name, *below, hint], 0) for hint in hints)
            yield Path(*near.parts[:at]), [name, *below], 0
        for above in near, near.parent:
            for hint in hints:
                yield from ((above, route, 0) for route in ([hint], ["images", hint]))
        yield self.root, [], 1
        for above in near, near.parent, near.parent.parent:
            for name in IMAGE_FOLDERS:
                yield above, [name, near.name], 0
                yield above, [name], 1
        yield near.parent, [], 1


def is_mask(path: Path, root: Path) -> bool:
    """Whether an image below ``root`` lies in a folder of masks or other labels."""
    folders = path.parts[len(root.parts) : -1]
    return any(is_mask_folder(name) or is_label_folder(name) for name in folders)
