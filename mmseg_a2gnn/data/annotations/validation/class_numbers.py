"""Which class a number stands for, in clicks, tags and scribble maps."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from ....structures import InputOptions, Problem
from ....utils.errors import InputError
from ...classes import VOC_CLASSES
from ...text import show
from ..formats.parsed import Export
from .class_list import ClassList


@dataclass(frozen=True)
class Numbering:
    """The classes take the numbers from ``first`` on, in order, and skip ``background``."""

    background: int | None = 0
    first: int = 1

    @classmethod
    def chosen(cls, options: InputOptions) -> Numbering | None:
        """That of ``--background``, if it is given."""
        if options.background is None:
            return None
        word = str(options.background)
        return cls(int(word)) if word.isdecimal() else cls(None, 0)

    def label(self, number: int) -> int:
        """Negative, or beyond the classes, if it stands for none."""
        if number == self.background:
            return 0
        skipped = self.background is not None and self.first <= self.background < number
        return number - self.first + 1 - skipped if number >= self.first else -1


def numbering_of(
    exports: Sequence[Export], classes: ClassList, photos: Collection[Path], options: InputOptions
) -> tuple[Numbering, list[Problem]]:
    """That of the shapes in ``exports``. Raises ``InputError`` if there may be two."""
    context, count = exports[0].context, len(classes.names) - 1
    files = [file for export in exports for file in export.used]
    numbered = [
        (int(shape.name), shape.kind, record.source)
        for file in files
        for record in file.all_records or file.records
        for shape in record.shapes
        if shape.is_index and classes.label(shape.name) is None
    ]
    chosen = Numbering.chosen(options)
    if not numbered or context.supervision == "box":
        return chosen or Numbering(), []
    numbers, (lowest, kind, path) = {number for number, *_ in numbered}, min(numbered)
    problems = check_named(set(map((chosen or Numbering()).label, numbers)), classes, photos, path)
    by_line = context.lists_background or tuple(classes.names[1:]) == VOC_CLASSES
    if chosen or lowest or max(numbers) >= count or by_line:
        return chosen or Numbering(), problems
    first = show(classes.names[1])
    if kind == "tag" and len(numbers) == count > 1:  # nobody tags the background
        message = (
            f"its classes count from 0, so 0 is {first}. If 0 is no class, pass --background 0."
        )
        return Numbering(None, 0), [Problem("warning", "two readings", str(path), message)]
    raise InputError(
        f"{path}: the class 0 may be the background, or {first} if the classes count from 0. Pass "
        "--background 0 for the first, or --background none for the second."
    )


def check_named(
    labels: set[int], classes: ClassList, photos: Collection[Path], file: Path
) -> list[Problem]:
    """Numbers that nothing names are VOC's classes only where the data shows that it is VOC."""
    if not classes.assumed or not labels - {0} or labels & classes.named:
        return []
    if any(p.parent.name == "JPEGImages" or re.fullmatch(r"20\d\d_\d{6}", p.stem) for p in photos):
        message = "names no classes, so VOC's twenty were assumed. Pass --classes FILE for others."
        return [Problem("warning", "no class names", str(file), message)]
    raise InputError(
        f"{file}: its classes are numbers without names, which may be your own, or VOC's twenty. "
        "Pass --classes FILE with the names in order, or --classes voc."
    )
