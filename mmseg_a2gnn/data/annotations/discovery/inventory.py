"""Every file of an export. Each folder is listed once."""

from __future__ import annotations

import filecmp
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...names import fold, is_common_image, is_image_name

_SYSTEM_NAMES = ("__MACOSX", "Thumbs.db", "desktop.ini", "__pycache__")


@dataclass
class Listing:
    """One folder, sorted and without hidden files. The keys are folded."""

    files: list[Path] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)
    files_by_name: dict[str, list[Path]] = field(default_factory=dict)
    folders_by_name: dict[str, list[Path]] = field(default_factory=dict)
    images_by_stem: dict[str, list[Path]] = field(default_factory=dict)
    others_by_stem: dict[str, list[Path]] = field(default_factory=dict)
    fault: str = ""

    def files_named(self, name: str) -> list[Path]:
        return _exact_first(self.files_by_name.get(fold(name), []), "name", name)

    def images_with_stem(self, stem: str) -> list[Path]:
        paths = _exact_first(self.images_by_stem.get(fold(stem), []), "stem", stem)
        return [path for path in paths if is_common_image(path.name)] or paths


def _exact_first(paths: list[Path], part: str, text: str) -> list[Path]:
    if len(paths) < 2:
        return paths
    return [path for path in paths if getattr(path, part) == text] or paths


def is_within(path: Path, folder: Path) -> bool:
    return path.parts[: len(folder.parts)] == folder.parts


def same_bytes(a: Path, b: Path) -> bool:
    with suppress(OSError):
        return filecmp.cmp(a, b, shallow=False)
    return False


class Inventory:
    """Lists folders as they are asked for.

    Attributes:
        unlisted: The folders that ``under`` could not enter, and why.
    """

    def __init__(self) -> None:
        self._listings: dict[Path, Listing] = {}
        self._trees: dict[Path, list[Path]] = {}
        self.unlisted: dict[Path, str] = {}

    def listing(self, folder: Path) -> Listing:
        if (listing := self._listings.get(folder)) is None:
            listing = self._listings[folder] = _scan(folder)
        return listing

    def under(self, root: Path) -> list[Path]:
        """All files below ``root``. Links are followed, and our own labels are left out."""
        if root not in self._trees:
            files: list[Path] = []
            pending: list[tuple[Path, tuple[str, ...]]] = [(root, ())]
            while pending:
                folder, above = pending.pop()
                listing, real = self.listing(folder), os.path.realpath(folder)
                leads_back = any(is_within(Path(path), Path(real)) for path in above)
                if leads_back or (above and _is_our_output(folder, listing)):
                    continue
                if listing.fault:
                    self.unlisted[folder] = listing.fault
                files += listing.files
                pending += [(inner, (*above, real)) for inner in reversed(listing.folders)]
            self._trees[root] = files
        return self._trees[root]

    def images_under(self, root: Path) -> list[Path]:
        return [path for path in self.under(root) if is_image_name(path.name)]

    def is_original(self, image: Path) -> bool:
        """Whether it has a copy beside it in a commoner format, which is the one to label."""
        return image not in self.listing(image.parent).images_with_stem(image.stem)

    def folders_at(self, start: Path, parts: Iterable[str]) -> list[Path]:
        """The folders that a relative path leads to, in any letter case if not in its own."""
        found = [start]
        for part in parts:
            if part == "..":
                found = [folder.parent for folder in found]
            else:
                found = [inner for folder in found for inner in self._inner(folder, part)]
        return found

    def _inner(self, folder: Path, name: str) -> list[Path]:
        listing = self.listing(folder)
        if listing.fault or name.startswith("."):  # it may be there, though it is not listed
            return [folder / name] if os.path.isdir(folder / name) else []
        return _exact_first(listing.folders_by_name.get(fold(name), []), "name", name)

    def files_at(self, start: Path, parts: list[str]) -> list[Path]:
        """As ``folders_at``, for a path that ends in a file."""
        found = []
        for folder in self.folders_at(start, parts[:-1]):
            listing = self.listing(folder)
            if listing.fault or parts[-1].startswith("."):
                found += [folder / parts[-1]] if os.path.isfile(folder / parts[-1]) else []
            else:
                found += listing.files_named(parts[-1])
        return found


def _scan(folder: Path) -> Listing:
    listing = Listing()
    try:
        with os.scandir(folder) as stream:
            entries = sorted((entry.name, _is_folder(entry)) for entry in stream)
    except (OSError, ValueError) as error:
        listing.fault = getattr(error, "strerror", None) or str(error)
        return listing
    for name, is_folder in entries:
        if name in _SYSTEM_NAMES or (name.startswith(".") and (is_folder or _is_hidden(name))):
            continue
        path, key = folder / name, fold(name)
        (listing.folders if is_folder else listing.files).append(path)
        by_name = listing.folders_by_name if is_folder else listing.files_by_name
        by_name.setdefault(key, []).append(path)
        if not is_folder:
            by_stem = listing.images_by_stem if is_image_name(name) else listing.others_by_stem
            by_stem.setdefault(key.rpartition(".")[0].rstrip() or key, []).append(path)
    return listing


def _is_hidden(name: str) -> bool:
    """Of a name with a leading dot: photos and annotations may have one too."""
    is_data = is_image_name(name) or name.lower().endswith((".xml", ".json", ".txt", ".csv"))
    return not is_data or name.startswith(("._", ".trashed-", ".pending-")) or name.count(".") < 2


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link that leads to itself
        return False


def _is_our_output(folder: Path, listing: Listing) -> bool:
    """An output folder, or a training job's copy of one."""
    if os.path.exists(folder / ".a2gnn.lock"):
        return True
    for name, mark in ("manifest.json", b'"mmseg-a2gnn"'), ("index.json", b'{"classes": ["backg'):
        if name in listing.files_by_name:
            with suppress(OSError), open(folder / name, "rb") as stream:
                if mark in stream.read(100):
                    return True
    return False
