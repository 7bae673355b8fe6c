"""What ``--split`` keeps: the images of a list, or the files and folders of a name."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ....utils.errors import InputError, Unreadable
from ...images.ids import JOINER
from ...names import (
    fold,
    image_stem,
    is_image_name,
    is_split_name,
    path_parts,
    split_key,
    without_upload_prefix,
)
from ...text import read_lines
from ..records import Record
from .inventory import Inventory

OUTSIDE_SPLIT = "outside the split"


@dataclass(frozen=True)
class IdList:
    """Lists of images.

    Attributes:
        entries: Each id or path, and the list that has it.
        stems: The folded stems that the entries may stand for.
    """

    entries: dict[str, Path]
    stems: set[str]

    @classmethod
    def read(cls, paths: Sequence[Path], encoding: str | None = None) -> IdList:
        entries = {entry: path for path in paths for entry in _entries(path, encoding)}
        return cls(entries, {stem for entry in entries for stem in _stems(entry)})

    def has(self, name: str) -> bool:
        stem = fold(image_stem(name))
        return stem in self.stems or without_upload_prefix(stem) in self.stems

    def absent(self, names: Sequence[str]) -> dict[str, Path]:
        """The entries that stand for none of ``names``."""
        seen = {fold(image_stem(name)) for name in names}
        seen |= {without_upload_prefix(stem) for stem in seen}
        return {entry: path for entry, path in self.entries.items() if not _stems(entry) & seen}

    def narrowed(self, images: Mapping[str, Path]) -> set[str]:
        """The ids that are meant: an entry's folders may tell images of one stem apart."""
        by_tail: dict[str, list[str]] = {}
        for image_id, path in images.items():
            parts = [fold(part) for part in (*path.parts[1:-1], path.stem)]
            for start in range(len(parts)):
                by_tail.setdefault("/".join(parts[start:]), []).append(image_id)
        meant, stems = set[str](), set[str]()
        for entry in self.entries:
            parts = [*path_parts(entry)[:-1], image_stem(entry)]
            tails = (fold("/".join(parts[start:])) for start in range(len(parts)))
            ids = next((by_tail[tail] for tail in tails if tail in by_tail), [])
            ids = [entry] if entry in images else ids
            ids = [i for i in ids if images[i].stem == parts[-1]] or ids
            meant.update(ids)
            stems.update(fold(images[i].stem) for i in ids)
        # The others were chosen by their annotations' names, which are not their own.
        return meant | {i for i, path in images.items() if fold(path.stem) not in stems}


def _entries(path: Path, encoding: str | None) -> Iterator[str]:
    """One id or path a line, perhaps with a mask's path or a class list's flag after it."""
    try:
        lines = read_lines(path, encoding)
    except Unreadable as fault:
        raise InputError(f"{path}: {fault}") from fault
    for _, line in lines:
        first, *rest = line.split()
        # A path with spaces has but one suffix, at its end.
        has_columns = is_image_name(first) or rest in (["1"], ["0"], ["-1"])
        has_columns |= first != image_stem(first) and any("/" in word for word in rest)
        yield first if has_columns else line


def _stems(entry: str) -> set[str]:
    """A longer id holds the stem at its end, or before the suffix."""
    pieces = fold(image_stem(entry)).split(JOINER)
    stems = {JOINER.join(pieces[start:]) for start in range(len(pieces))}
    return stems | ({pieces[-2]} if len(pieces) > 1 and is_image_name(f".{pieces[-1]}") else set())


def voc_lists(split: str, roots: Sequence[Path], inventory: Inventory) -> list[Path]:
    """Of each VOC root, ``ImageSets/Segmentation/SPLIT.txt``, else ``Main``'s, else KITTI's."""
    lists = []
    for root in dict.fromkeys(roots):
        routes = (["ImageSets", *task, f"{split}.txt"] for task in (["Segmentation"], ["Main"], []))
        lists += [path for route in routes for path in inventory.files_at(root, route)][:1]
    return lists


def files_of_split(
    split: str, files: Sequence[Path], root: Path, inventory: Inventory
) -> list[Path]:
    """Those in a folder of that name, or named after it, such as ``instances_train2017.json``."""

    def names(path: Path) -> list[str]:
        folders = list(path.parts[len(root.parts) : -1])
        if path.suffix == ".txt" and path.parent.name != "Main":
            return folders
        if inventory.listing(path.parent).images_with_stem(path.stem):
            return folders
        return [*folders, path.stem, path.stem.rpartition("_")[2], path.stem.partition("_")[0]]

    exact = [path for path in files if {split, f"{split}2017"} & set(names(path))]
    return exact or [path for path in files if split_key(split) in map(split_key, names(path))]


def split_of(record: Record, root: Path) -> str:
    """Its own word, or else a split that names its file or one of that file's folders."""
    *folders, _ = record.source.parts[len(root.parts) - 1 :] or [""]
    stem = record.source.stem
    words = [] if stem == image_stem(record.names[0]) else re.split(r"[_.-]", stem)
    return record.split or next(filter(is_split_name, [*words, *reversed(folders)]), "")
