"""Tags from one folder for each class, among folders of splits, masks and unlabelled photos."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from ....utils.constants import MAX_IMAGE_BYTES
from ....utils.errors import Unreadable
from ...images.decoding import opened
from ...names import IMAGE_FOLDERS, fold, is_label_folder, is_mask_folder
from ...text import read_bytes

_FILLER = r"(?:[\W_\d]|set|data|images?|imgs?|seg|split)*"
_SPLIT = re.compile(
    f"{_FILLER}(train(ing|val)?|val(id(ation)?)?|test(ing)?|dev|eval|hold_?out|pred){_FILLER}"
)
_UNLABELLED = re.compile(
    f"(un_?labell?ed|unsorted|unclassified|unsup|no_?labels?|to_?label){_FILLER}"
)
_MAY_BE_A_CLASS = re.compile("(.+_)?masks?|labels?")


def class_folders(images: Sequence[Path], root: Path, given: Collection[str]) -> dict[Path, str]:
    """The class of each folder of photos that has one. A ``given`` name is always a class."""
    listed, first = set(map(fold, given)), {path.parent: path for path in reversed(images)}
    routes = {folder: folder.parts[len(root.parts) :] for folder in first}
    siblings: dict[Path, set[str]] = {}
    for folder in first:
        siblings.setdefault(folder.parent, set()).add(fold(folder.name))

    def is_plain(name: str) -> bool:
        return not (name in IMAGE_FOLDERS or _SPLIT.fullmatch(name))

    def names_of(folder: Path) -> list[str]:
        """The folders on its path that may be classes, from the top."""
        names: list[str] = []
        for name in routes[folder]:
            key = fold(name)
            holds_labels = is_mask_folder(key) or is_label_folder(key)
            if key in listed:
                names.append(name)
            elif (
                _UNLABELLED.fullmatch(key)
                or (key == "unknown" and "test" in routes[folder])
                or holds_labels
                and (names or not _holds_photos(key, first[folder]))
            ):
                return []
            elif is_plain(key):
                names.append(name)
        # Beside `car` and `bus`, and no other split, `train` is a vehicle.
        beside = siblings[folder.parent] - {"train"}
        is_train = fold(folder.name) == "train" and beside and all(map(is_plain, beside))
        return names or ([folder.name] if is_train and routes[folder] else [])

    paths = {folder: names for folder in first if (names := names_of(folder))}
    # An archive often unpacks into a folder of its own, above the classes.
    while len(tops := {names[0] for names in paths.values()}) == 1:
        if fold(tops.pop()) in listed or min(map(len, paths.values())) == 1:
            break
        paths = {folder: names[1:] for folder, names in paths.items()}
    return {folder: names[0] for folder, names in paths.items()}


def _holds_photos(folder: str, image: Path) -> bool:
    """``mask`` may be a class too, beside ``no_mask``, so one of its pictures is looked at."""
    if not _MAY_BE_A_CLASS.fullmatch(folder):
        return False
    try:
        with opened(read_bytes(image, MAX_IMAGE_BYTES)) as picture:
            grey = np.asarray(picture.convert("L"))
    except Unreadable:  # it is reported with the other images
        return True
    return len(np.unique(grey)) > 32 and ((grey > 31) & (grey < 224)).mean() > 0.05
