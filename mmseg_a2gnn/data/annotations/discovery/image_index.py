"""Finding a record's image among given ones: by name, then by stem, in any letter case."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from ....utils.errors import Unreadable
from ...names import (
    IMAGE_FOLDERS,
    fold,
    image_stem,
    is_common_image,
    path_parts,
    splits_in,
    without_upload_prefix,
)
from ...text import show
from ..records import Record

_CROWD = 16  # images of one name, above which their folders' names are looked at first


def only_one(paths: Sequence[Path], text: str) -> Path:
    if len(paths) > 1:
        raise Unreadable(
            f"{show(text)} may be {' or '.join(map(str, paths[:5]))}. Name the right folder with "
            "--images, or rename one.",
            "two images",
        )
    return paths[0]


def _common(a: Iterable[str], b: Iterable[str]) -> int:
    """How many items both begin with."""
    pairs = list(zip(a, b, strict=False))
    return next((i for i, (x, y) in enumerate(pairs) if fold(x) != fold(y)), len(pairs))


def _clues(record: Record) -> list[str]:
    """Names that may be those of its image's folders."""
    stem = record.source.stem
    return [*record.source.parent.parts, stem, *re.split(r"[_.-]", stem), record.split]


class ImageIndex:
    """Some images, wherever they lie, to be found by name or stem."""

    def __init__(self, images: Iterable[Path]) -> None:
        self._by_stem: dict[str, list[Path]] = {}
        self._by_folder: dict[tuple[str, str], list[Path]] = {}
        self._by_upload: dict[str, list[Path]] = {}
        for path in images:
            self._by_stem.setdefault(stem := fold(path.stem), []).append(path)
            for folder in set(map(fold, path.parts[-3:-1])):
                self._by_folder.setdefault((folder, stem), []).append(path)
            if (plain := without_upload_prefix(stem)) != stem:
                self._by_upload.setdefault(plain, []).append(path)

    def with_stem(self, text: str, record: Record) -> list[Path]:
        parts = path_parts(text) or [""]
        stem = fold(parts[-1]) if fold(parts[-1]) in self._by_stem else fold(image_stem(text))
        paths = self._by_stem.get(stem, [])
        if len(paths) > 1 and len(parts) > 1:
            paths = self._by_folder.get((fold(parts[-2]), stem), paths)
        # Comparing each record with all of its namesakes would take quadratic time.
        for folder in _clues(record)[::-1] if len(paths) > _CROWD else []:
            if len(paths) > _CROWD and (near := self._by_folder.get((fold(folder), stem))):
                paths = min(paths, near, key=len)
        return paths

    def with_name(self, text: str, record: Record) -> list[Path]:
        name = fold((path_parts(text) or [""])[-1])
        return [path for path in self.with_stem(text, record) if fold(path.name) == name]

    def as_uploaded(self, text: str, record: Record) -> list[Path]:
        """Those whose name differs only by what uploading does to it."""
        plain = without_upload_prefix(unquote((path_parts(text) or [""])[-1]))
        paths = self.with_stem(plain, record) or self.with_stem(plain.replace("_", " "), record)
        return paths or self._by_upload.get(fold(image_stem(text)), [])


class Fit(NamedTuple):
    """How well an image's folders suit a record. Earlier fields count first.

    Attributes:
        written: The folders that end both its path and the one that the record gives.
        split: One of them is the record's split.
        clues: Those that are also named by the record's own file or folders.
        alike: Both speak of one split, perhaps in other words.
        near: The folders that its path and the record's file begin with.
    """

    written: int
    split: bool
    clues: int
    alike: bool
    near: int


def fit(path: Path, text: str, record: Record) -> Fit:
    folders, own = path_parts(text)[:-1], path.parent.parts
    clues = set(map(fold, [*folders, *_clues(record)]))
    splits = splits_in([*folders[-2:], *record.source.parts[-3:], record.split])
    return Fit(
        _common(own[::-1], folders[::-1]),
        fold(record.split) in map(fold, own),
        sum(fold(part) in clues for part in own if part.lower() not in IMAGE_FOLDERS),
        bool(splits & splits_in(own[-2:])),
        _common(own, record.source.parts),
    )


def closest(paths: Sequence[Path], text: str, record: Record, usual: Sequence[Path] = ()) -> Path:
    """Of images with the right name, the one that fits best. ``usual`` folders break a tie."""
    if len(paths) == 1:
        return paths[0]
    name = (path_parts(text) or [""])[-1]

    def rating(path: Path) -> tuple[Fit | bool, ...]:
        spelling = name == path.name, image_stem(name) == path.stem
        return fit(path, text, record), path.parent in usual, *spelling, is_common_image(path.name)

    fits = list(map(rating, paths))
    best = max(fits)
    return only_one([path for path, f in zip(paths, fits, strict=True) if f == best], text)


def of_another_split(path: Path, names: Sequence[str]) -> bool:
    """Whether ``path`` lies in one split's folder, and the folders ``names`` are another's."""
    shared = set(path.parts) & set(names)
    ours = splits_in(name for name in names if name not in shared)
    theirs = splits_in(name for name in path.parent.parts if name not in shared)
    return bool(ours and theirs and not ours & theirs)


class KnownImages:
    """Finds records' images among ones that have ids already, for labels that are kept apart.

    Args:
        images: Each id's path, which need not exist.
        partial: These are only some of the images, so one in another split's folder is no match.
    """

    def __init__(self, images: Mapping[str, Path], partial: bool = False) -> None:
        self._ids = {path: image_id for image_id, path in images.items()}
        self._paths, self._index, self._partial = dict(images), ImageIndex(self._ids), partial

    def id_of(self, record: Record) -> str | None:
        """Raises ``Unreadable`` if two images fit equally well."""
        index = self._index
        for search in index.with_name, index.with_stem, index.as_uploaded:
            for text in record.names:
                paths = search(text, record)
                if not paths and (path := self._paths.get(image_stem(text))):
                    return self._ids[path]
                if self._partial:
                    said = [*path_parts(text)[:-1], *record.source.parts[-2:-1], record.split]
                    paths = [path for path in paths if not of_another_split(path, said)]
                # A first name that is only a stem still comes before a second, stale one.
                if paths and (
                    text == record.names[0] or not index.with_stem(record.names[0], record)
                ):
                    return self._ids[closest(paths, text, record)]
        return None

    def id_of_file(self, path: Path) -> str | None:
        return self.id_of(Record(path, [str(path)]))
