"""Class names: their spelling, their order and their colours."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from ..utils.errors import InputError, Unreadable
from .text import name, read_lines, show, tidy

VOC_CLASSES = (
    "aeroplane", "bicycle", "bird", "boat", "bottle", "bus", "car", "cat", "chair", "cow",
    "diningtable", "dog", "horse", "motorbike", "person", "pottedplant", "sheep", "sofa", "train",
    "tvmonitor",
)  # fmt: skip
BACKGROUND = "background"
#: The name of a region that is neither an object nor background.
VOID = "__ignore__"
_BACKGROUND_NAMES = (BACKGROUND, "_background_", "__background__")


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
    """Those of ``--classes``: a file, the names, or ``voc``. Only the first may be background."""
    if classes == "voc" and not Path("voc").is_file():
        return [BACKGROUND, *VOC_CLASSES]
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
    return names
