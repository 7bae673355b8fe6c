"""Text files with a named object on each line, in pixels: KITTI's and DOTA's."""

from __future__ import annotations

import re
from collections.abc import Callable

from ....utils.errors import Unreadable
from ...classes import VOID
from ...text import decimal_points, is_number, name, number, show
from ..records import Annotations, Record, Shape
from .shapes import box_round, pairs
from .source import Source

_DOTA_HEADER = ("imagesource", "gsd")
SAMPLE = 8  # the lines by which a file is known


def words_of(line: str) -> list[str]:
    """Commas separate them only where nothing else does: otherwise they are decimal commas."""
    spaced = [word.strip(',"') for word in re.split(r"[\s;|]+", line)]
    if len(spaced) < 5 and line.count(",") >= 4:
        spaced = [word.strip('"') for word in re.split(r"[\s,]+", line)]
    return [word for word in spaced if word]


def split_rows(source: Source) -> list[tuple[int, str, list[str]]]:
    """Each line with its number and its words, in which decimal commas have become points."""
    lines = [pair for pair in source.lines if not pair[1].lower().startswith(_DOTA_HEADER)]
    rows = [(line_number, line, words) for line_number, line in lines if (words := words_of(line))]
    plain = decimal_points(word for *_, words in rows for word in words)
    return [(n, line, [plain.get(word, word) for word in words]) for n, line, words in rows]


def _kitti(words: list[str], place: str) -> Shape | None:
    """``class truncated occluded alpha left top right bottom``, 7 values in 3D, and any score."""
    start = next((i for i, word in enumerate(words) if i and is_number(word)), 0)
    values = words[start:]
    if not start or len(values) not in (7, 14, 15) or is_number(words[0]) or ":" in words[0]:
        return None
    label = name(" ".join(words[:start]))
    points = pairs([number(word, "a coordinate") for word in values[3:7]])
    return Shape("box", VOID if label.lower() == "dontcare" else label, points, place)


def _dota(words: list[str], place: str) -> Shape | None:
    """Four corners, the class, and perhaps whether it is difficult."""
    if len(words) < 9 or is_number(words[8]) or not all(map(is_number, words[:8])):
        return None
    label = " ".join(words[8:-1] if is_number(words[-1]) else words[8:])
    return Shape("box", name(label), box_round(pairs([number(w, "") for w in words[:8]])), place)


Parser = Callable[[list[str], str], Shape | None]


def _owns(source: Source, parse: Parser) -> bool:
    try:
        return any(parse(words_of(line), "") for _, line in source.lines[:SAMPLE])
    except Unreadable:  # the line has the form, and reading will name its fault
        return bool(source.lines)


def _read(source: Source, found: Annotations, parse: Parser, form: str) -> None:
    found.records.append(record := Record(source.path, [source.path.stem]))
    for line_number, line, words in split_rows(source):
        if not (record.shapes or record.faults) and sum(map(is_number, words)) < 3:
            found.warning("title", source.path, f"line {line_number} was taken for a title.")
            continue
        with found.shape(record, place := f"line {line_number}"):
            if (shape := parse(words, place)) is None:
                raise Unreadable(f"{show(line)} is not {form}. Correct it.", "bad value")
            record.shapes.append(shape)


def owns_kitti(source: Source) -> bool:
    return _owns(source, _kitti)


def read_kitti(source: Source, found: Annotations) -> None:
    _read(source, found, _kitti, "KITTI's class and 14 numbers")


def owns_dota(source: Source) -> bool:
    has_header = any(line.lower().startswith(_DOTA_HEADER) for _, line in source.lines[:3])
    return has_header or _owns(source, _dota)


def read_dota(source: Source, found: Annotations) -> None:
    _read(source, found, _dota, "DOTA's four corners and class")
