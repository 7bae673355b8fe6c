"""What the values of a data set's scribble maps mean: which is unlabelled, and each one's class."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....structures import IGNORE, InputOptions, Instance, Problem
from ....structures.instances import union
from ....structures.rle import Rle
from ....utils.errors import InputError, Unreadable
from ...masks.legends import Legend
from ...names import class_named_by
from ..formats.parsed import Export
from ..formats.scribble_maps import CLEAR, COLOUR, ScribbleMap, read_scribble_map, unknown_colour
from ..records import Annotations
from .class_list import ClassList
from .class_numbers import Numbering, check_named
from .external_labels import legend_of
from .record_assignment import AnnotatedImage

Painted = list[tuple[int, Rle]]


@dataclass
class Scribbles:
    """One map's marks by label. ``literal`` says that each label is the value in the file."""

    painted: Painted
    shape: tuple[int, ...]
    literal: bool


def read_scribbles(
    export: Export, images: Collection[AnnotatedImage], classes: ClassList, options: InputOptions
) -> tuple[dict[Path, Scribbles], list[Problem]]:
    """The maps of one ``--weak`` that have no error. Raises ``InputError`` on two readings."""
    own, found, maps = {file.path for file in export.used}, Annotations(), {}
    paths = [r.source for image in images for r in image.records if r.scribble and r.source in own]
    legend = legend_of(export.context) if paths else None
    for path in paths:
        with found.reading(path):
            maps[path] = read_scribble_map(path, legend.colours if legend else {})
    blank = _blank_values(maps, options, found)
    paints = {path: set(maps[path].pixels) - blank[path] for path in maps}
    names = legend.names if legend else dict(enumerate(classes.names))
    numbering = _numbering(paints, blank, max(names), export.context.lists_background, options)
    named = _named_maps(paints, classes)

    scribbles, numbered = {}, set[int]()
    for path, each in maps.items():
        with found.reading(path):
            labels = dict(_labels(paints[path], named.get(path), numbering, legend, classes))
            numbered |= set() if path in named else set(labels.values())
            painted = [(label, each.pixels[value]) for value, label in labels.items()]
            as_stored = all(labels.get(v) == v for v in each.pixels if v not in (CLEAR, IGNORE))
            literal = each.literal and as_stored and IGNORE not in labels
            scribbles[path] = Scribbles(painted, each.shape, literal)
    photos = [image.match.path for image in images]
    return scribbles, found.problems + check_named(numbered, classes, photos, export.context.data)


def _blank_values(
    maps: Mapping[Path, ScribbleMap], options: InputOptions, found: Annotations
) -> dict[Path, set[int]]:
    """For each map, the values that are no mark. Nobody scribbles on most of an image."""
    if options.unlabelled is not None:
        return {path: {CLEAR, options.unlabelled} for path in maps}
    on_zero = {path for path, each in maps.items() if each.ground == 0 and not each.outlined}
    drawn = sorted(path for path in on_zero if set(maps[path].pixels) - {0, CLEAR})
    white_is_paint = str(options.background) == str(IGNORE)
    doubtful = [
        path
        for path in drawn
        if maps[path].filled
        or (IGNORE in maps[path].pixels and len(maps[path].pixels) > 2 and not white_is_paint)
    ]
    if any({CLEAR, IGNORE} & maps[path].pixels.keys() for path in maps.keys() - on_zero):
        # Those others show that 0 may well be the background in this set.
        drawn = [p for p in drawn if not (maps[p].filled or IGNORE in maps[p].pixels)]
    elif len(doubtful) > len(drawn) / 2:
        raise InputError(
            f"{doubtful[0]}: nearly every pixel is 0, which may be unlabelled, or the background "
            "of a whole mask. Pass --unlabelled 0 for the first, or 255 for the second."
        )
    if drawn:
        message = (
            f"0 is most of this map and of {len(drawn) - 1} more, so it was read as unlabelled. If "
            "it is the background, pass --unlabelled 255."
        )
        found.warning("unlabelled value", drawn[0], message)
    zero = {*drawn, *(path for path in on_zero if drawn and len(maps[path].pixels) == 1)}
    blank = {path: {CLEAR, 0 if path in zero else IGNORE} for path in maps}
    clear = [each for each in maps.values() if each.ground == CLEAR]
    if white_is_paint or all(set(each.pixels) <= {CLEAR, 0, IGNORE} for each in clear):
        blank |= {path: {CLEAR} for path, each in maps.items() if each.ground == CLEAR}
    return blank


def _numbering(
    paints: Mapping[Path, set[int]],
    blank: Mapping[Path, set[int]],
    count: int,
    lists_background: bool,
    options: InputOptions,
) -> Numbering:
    """Where 0 is unlabelled, the background needs another number, as it does in ilastik."""
    from_one = [path for path in paints if 0 in blank[path]]
    if chosen := Numbering.chosen(options):
        return Numbering(chosen.background, 1) if from_one else chosen
    used = {value for path in from_one for value in paints[path]}
    if max(used, default=0) != count + 1:
        return Numbering()
    if lists_background:
        return Numbering(1)
    raise InputError(
        f"{from_one[0]}: 0 is unlabelled, and the strokes run up to {count + 1}, which is one more "
        f"than there are classes. The background may be 1, or {count + 1}. Pass --background with "
        "its number, or add the missing class to --classes."
    )


def _named_maps(paints: Mapping[Path, set[int]], classes: ClassList) -> dict[Path, int]:
    """The class of each map of one paint that is named after it, unless its value tells."""
    named = {
        path: classes.names.index(name)
        for path, values in paints.items()
        if len(values) == 1 and (name := class_named_by(path, classes.names))
    }
    all_ones = len(set(named.values())) > 1 and all(paints[path] == {1} for path in named)
    return {path: label for path, label in named.items() if all_ones or min(paints[path]) >= IGNORE}


def _labels(
    values: set[int],
    named: int | None,
    numbering: Numbering,
    legend: Legend | None,
    classes: ClassList,
) -> Iterator[tuple[int, int]]:
    """Each value with its label."""
    names = legend.names if legend else dict(enumerate(classes.names))
    objects = values - {numbering.background}
    for value in sorted(values):
        is_sole = value >= IGNORE and objects == {value} and len(names) == 2
        name = names.get(max(names) if is_sole else numbering.label(value))
        if (label := classes.label(name or "") if named is None else named) is not None:
            yield value, label
        elif name:
            message = f"has the value {value}, or {name!r}, which is not among DATA's classes."
            raise Unreadable(f"{message} List it with --classes.", "unknown class")
        elif value >= COLOUR:
            raise unknown_colour(value)
        elif value == IGNORE:
            raise Unreadable(
                "has white strokes (255), which name no class. Pass --classes FILE with their one "
                "class, or put the maps of each class in a folder of its name. If they mark the "
                "background, pass --background 255.",
                "unknown value",
            )
        else:
            raise Unreadable(
                f"has the value {value}, but there are {len(names) - 1} classes, and 255 is "
                "unlabelled. Correct it, or pass --classes or --background.",
                "unknown value",
            )


def joined(painted: Painted, shape: Sequence[int]) -> tuple[Painted, int]:
    """One mask for each label, and how many pixels were left out because they had several."""
    labels = sorted({label for label, _ in painted})
    masks = [union(Instance.from_rle(r) for n, r in painted if n == label) for label in labels]
    count = np.zeros(shape, np.uint8)
    for mask in masks:
        count[mask.window] += mask.pixels
    kept = zip(labels, (mask.where(count[mask.window] == 1) for mask in masks), strict=True)
    return [(label, m.to_rle(shape)) for label, m in kept if m.area], int((count > 1).sum())
