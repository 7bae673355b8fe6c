"""The order and the spelling of a data set's classes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from ....utils.constants import MAX_CLASSES
from ....utils.errors import InputError
from ...classes import BACKGROUND, VOC_CLASSES, VOID, class_key
from ...text import show, tidy
from ..records import Annotations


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
