"""The order and the spelling of a data set's classes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ....structures import Problem
from ....utils.constants import MAX_CLASSES
from ....utils.errors import InputError
from ...classes import BACKGROUND, VOC_CLASSES, VOID, class_key
from ...text import show, tidy
from ..formats.parsed import Export


@dataclass(frozen=True)
class ClassList:
    """``names`` start with background. ``labels`` are by ``class_key``, and ids by label.

    Attributes:
        assumed: No file lists them: they are VOC's because no name says otherwise.
        named: The labels that the annotations give by name.
    """

    names: list[str]
    labels: dict[str, int]
    category_ids: dict[int, int]
    assumed: bool
    named: set[int]

    def label(self, text: str) -> int | None:
        return self.labels.get(class_key(text))


def class_list_of(export: Export, weak: Sequence[Export]) -> tuple[ClassList, list[Problem]]:
    """The order is ``--classes``, else the files', else VOC's if all names are its, else sorted."""
    given, problems = export.context.classes, []
    declared = export.merged().classes or [entry for w in weak for entry in w.merged().classes]
    # A split has the classes of its whole file, so that all splits number them alike.
    own = [record for file in export.used for record in file.all_records or file.records]
    records = own + [record for each in weak for record in each.merged().records]
    used = {
        shape.name: record.source
        for record in reversed(records)
        for shape in record.shapes
        if not shape.is_index or (shape.kind == "tag" and not declared)  # a tag's may be its name
    }
    used.pop(VOID, None)
    if weak and given is None:  # DATA's names stand; a name that only --weak has is a slip
        used = {s.name: r.source for r in own for s in r.shapes if s.name != VOID} or used

    spellings = _ordered(given, [name for name, _ in declared], list(used))
    names = [BACKGROUND, *spellings.values()]
    if len(spellings) > MAX_CLASSES:
        raise InputError(
            f"{next(iter(used.values()), 'classes')}: there are {len(spellings)} classes, and a "
            f"mask holds {MAX_CLASSES}. Merge or remove some. Past the limit are "
            f"{', '.join(map(show, names[MAX_CLASSES + 1 :][:10]))}."
        )
    labels, ids = {key: n for n, key in enumerate([BACKGROUND, *spellings])}, dict[int, int]()
    for text, category in declared:
        label = labels.get(class_key(text))
        if label and category is not None and category not in ids.values():
            ids.setdefault(label, category)
    for label in range(1, len(names)):
        ids.setdefault(label, max(ids.values(), default=0) + 1)
    assumed = given is None and not declared and tuple(names[1:]) == VOC_CLASSES
    named = {labels.get(class_key(text), 0) for text in used} - {0}
    classes = ClassList(names, labels, ids, assumed, named)
    for file, message in _misspellings(classes, used, twins=given is None):
        problems.append(Problem("warning", "class spelling", str(file), message))
    return classes, problems


def _ordered(given: list[str] | None, declared: list[str], used: list[str]) -> dict[str, str]:
    """Each object class's key and name."""
    spellings: dict[str, list[str]] = {}
    for text in [*(given or []), *declared, *used]:
        spellings.setdefault(class_key(text), []).append(tidy(text))
    keys = _object_keys(given if given is not None else [*declared, *sorted(spellings)])
    if given is not None or _object_keys(declared):
        return {key: spellings[key][0] for key in keys}
    if set(keys) <= set(VOC_CLASSES):
        return {key: key for key in VOC_CLASSES}
    return {key: key if key in spellings[key] else spellings[key][0] for key in keys}


def _object_keys(names: Iterable[str]) -> list[str]:
    return [key for key in dict.fromkeys(map(class_key, names)) if key not in (BACKGROUND, VOID)]


def _misspellings(
    classes: ClassList, used: dict[str, Path], twins: bool
) -> Iterator[tuple[Path, str]]:
    """`dog.` beside `dog` may be a slip, but `A+` beside `A-` is none: both are kept."""
    first: dict[str, str] = {}
    for text, file in used.items():
        if (label := classes.label(text)) and text != classes.names[label]:
            yield file, f"{show(text)} was read as {show(classes.names[label])}."
        twin = first.setdefault(re.sub(r"[\W_]", "", class_key(text)) or text, text)
        if twins and classes.label(twin) != label:
            yield file, f"{show(text)} and {show(twin)} are two classes. If not, rename one."
