"""Class names: their spelling, their order and their colours."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..errors import InputError
from .limits import MAX_CLASSES
from .records import VOID, Annotations, Unreadable
from .text import name, read_lines, show, tidy

VOC_CLASSES = (
    "aeroplane", "bicycle", "bird", "boat", "bottle", "bus", "car", "cat", "chair", "cow",
    "diningtable", "dog", "horse", "motorbike", "person", "pottedplant", "sheep", "sofa", "train",
    "tvmonitor",
)  # fmt: skip
BACKGROUND = "background"
_BACKGROUND_NAMES = (BACKGROUND, "_background_", "__background__")

#: ``(256, 3)`` uint8, VOC's: a label's bits are dealt in turn to red, green and blue.
PALETTE = np.array(
    [
        [sum((i >> (3 * j + c) & 1) << (7 - j) for j in range(3)) for c in range(3)]
        for i in range(256)
    ],
    np.uint8,
)


@lru_cache(maxsize=4096)
def class_key(text: str) -> str:
    """Equal for names that differ only in case, spacing or the width of their letters."""
    key = unicodedata.normalize("NFKC", tidy(text)).casefold()
    return BACKGROUND if key in _BACKGROUND_NAMES else key


def read_class_file(path: Path, encoding: str | None = None) -> list[str]:
    """One name a line; of CVAT's ``labelmap.txt``, the part before the colour."""
    lines = [line for _, line in read_lines(path, encoding)]
    if path.name.lower() == "labelmap.txt":
        lines = [line.split(":")[0] for line in lines]
    return [name(line) for line in lines if line != VOID]


def given_classes(classes: str | Path | Sequence[str], encoding: str | None = None) -> list[str]:
    """The object classes of ``--classes``, which is a file or the names themselves."""
    where = classes if isinstance(classes, str | Path) else "classes"
    try:
        if isinstance(classes, str | Path):
            classes = read_class_file(Path(classes), encoding)
        names = [tidy(name(n)) for n in classes]
    except Unreadable as fault:
        raise InputError(f"{where}: {fault}") from fault
    keys = [class_key(n) for n in names]
    if BACKGROUND in keys[1:]:
        raise InputError(f"{where}: background is always label 0. Put it first, or leave it out.")
    if len(set(keys)) < len(keys):
        twice = sorted({n for n, key in zip(names, keys, strict=True) if keys.count(key) > 1})
        raise InputError(f"{where}: {', '.join(map(show, twice))} stands twice. List it once.")
    return [n for n, key in zip(names, keys, strict=True) if key != BACKGROUND]


class ClassList:
    """The order is ``given``, else the files', else VOC's if all names are its, else sorted.

    Args:
        used: Every spelling in the annotations, and a file that has it.
    """

    def __init__(self, found: Annotations, used: dict[str, Path], given: list[str] | None) -> None:
        spellings: dict[str, list[str]] = {}
        for text in [*(given or []), *(n for n, _ in found.classes), *used]:
            spellings.setdefault(class_key(text), []).append(text)
        spellings.pop(BACKGROUND, None)
        spellings.pop(VOID, None)
        declared = _unique(class_key(n) for n, _ in found.classes)
        if given is not None:
            keys = [class_key(n) for n in given]
        elif declared:
            keys = _unique([*declared, *sorted(spellings)])
        else:
            keys = list(VOC_CLASSES) if spellings.keys() <= set(VOC_CLASSES) else sorted(spellings)

        def spelling(key: str) -> str:
            options = [tidy(text) for text in spellings.get(key, [key])]
            if given is None and not declared and (key in options or keys == list(VOC_CLASSES)):
                return key
            return options[0]

        self.names = [BACKGROUND, *map(spelling, keys)]
        self._labels = {key: label for label, key in enumerate([BACKGROUND, *keys])}
        if len(keys) > MAX_CLASSES:
            raise InputError(
                f"{next(iter(used.values()), 'classes')}: there are {len(keys)} classes, and a "
                f"mask holds {MAX_CLASSES}. Merge or remove some. Past the limit are "
                f"{', '.join(map(show, self.names[MAX_CLASSES + 1 :][:10]))}."
            )
        for text, file in used.items():
            if (label := self.label(text)) and text != self.names[label]:
                message = f"{show(text)} was read as {show(self.names[label])}."
                found.warning("class spelling", file, message)
        if given is None:
            self._warn_of_twins(found, used)

        self.category_ids: dict[int, int] = {}
        for text, category in found.classes:
            label = self.label(text)
            if label and category is not None and category not in self.category_ids.values():
                self.category_ids.setdefault(label, category)
        for label in range(1, len(self.names)):
            self.category_ids.setdefault(label, max(self.category_ids.values(), default=0) + 1)

    def label(self, text: str) -> int | None:
        return self._labels.get(class_key(text))

    def _warn_of_twins(self, found: Annotations, used: dict[str, Path]) -> None:
        """`dog.` beside `dog` may be a slip, but `A+` beside `A-` is none: both are kept."""
        first: dict[str, str] = {}
        for text, file in used.items():
            twin = first.setdefault(re.sub(r"[\W_]", "", class_key(text)) or text, text)
            if self.label(twin) != self.label(text):
                message = f"{show(text)} and {show(twin)} are two classes. If not, rename one."
                found.warning("class spelling", file, message)


def _unique(keys: Iterable[str]) -> list[str]:
    return [key for key in dict.fromkeys(keys) if key not in (BACKGROUND, VOID)]
