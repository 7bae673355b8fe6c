"""Tags in CSV files: listed in a cell, one a row, or with a column of 0 and 1 for each class."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from functools import lru_cache

from ....utils.errors import Unreadable
from ...classes import class_key
from ...text import FALSE, TRUE, file_name, is_number, name, number, show, tidy
from ..records import Annotations, Record, Shape
from .csv_table import CLASS_COLUMNS, IMAGE_COLUMNS, Header, check_width, find_columns, whole_number
from .source import Source

_COLUMNS = {
    "image": IMAGE_COLUMNS,
    "class": CLASS_COLUMNS,
    "confidence": ("confidence", "present"),
    "split": ("split", "subset", "set"),
}
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)" """, re.VERBOSE)


def _header(source: Source) -> Header | None:
    table = source.table
    if header := table.header(lambda w: {"image", "class"} <= find_columns(w, _COLUMNS).keys()):
        return header
    separator, first = table.without_header()
    return Header(separator, 0, ["image", "class"]) if len(first) == 2 else None


def owns(source: Source) -> bool:
    return _header(source) is not None


def _record(source: Source, records: dict[str, Record], row: dict[str, str]) -> Record:
    image, split = file_name(row["image"], "the image"), row.get("split", "")
    return records.setdefault(f"{split}/{image}", Record(source.path, [image], split=split))


def read(source: Source, found: Annotations) -> None:
    header = _header(source)
    assert header is not None
    columns, width = find_columns(header.words, _COLUMNS), len(header.words)
    rows, is_last = source.table.below(header), columns["class"] == width - 1
    # Commas that nobody quoted spill into further cells.
    texts = [",".join(filter(None, [c[columns["class"]], *c[width:]])) for _, c in rows]
    tags = _tags_of(set(texts), header.words[columns["class"]], source, found)
    records: dict[str, Record] = {}
    for (line_number, cells), text in zip(rows, texts, strict=True):
        with found.entry(source.path, place := f"line {line_number}"):
            row = {key: cells[index] for key, index in columns.items()}
            with found.shape(record := _record(source, records, row), place):
                if not is_last:
                    check_width(cells, header)
                if _is_present(row.get("confidence", "")):
                    names = [name(whole_number(tag)) for tag in tags[text]]
                    record.shapes += [Shape("tag", n, [], place, numbered=True) for n in names]
    found.records += records.values()


def _is_present(confidence: str) -> bool:
    """In Open Images, 0 says that a person looked for the class, and did not find it."""
    if confidence.lower() in TRUE + FALSE:
        return not confidence or confidence.lower() in TRUE
    return number(confidence, "the confidence") > 0


def _listed(cell: str) -> list[str] | None:
    """The items of a list as Python, NumPy or JSON print it, or that have marks between them."""
    if re.fullmatch(r"""(\[.*\]|\{.*\}|\(\s*(['"].*)?\))""", cell, re.S):
        items = [a or b for a, b in _QUOTED.findall(cell)] or re.split("[;|,]", cell[1:-1])
    elif len(items := re.split("[;|,\n]", cell)) == 1:
        return None
    return list(filter(None, map(tidy, items)))


def _tags_of(
    cells: Collection[str], column: str, source: Source, found: Annotations
) -> dict[str, list[str]]:
    """Each cell's tags. ``--classes`` shows which spaces and commas are within a name."""
    given = set(map(class_key, source.context.classes or []))
    lists = {cell: None if class_key(cell) in given else _listed(cell) for cell in cells}
    tags = {cell: [tidy(cell)] if items is None else items for cell, items in lists.items()}

    def words(tag: str) -> list[str]:
        known = all(word.isdecimal() or class_key(word) in given for word in tag.split())
        return tag.split() if known and class_key(tag) not in given else [tag]

    tags = {cell: [word for tag in items for word in words(tag)] for cell, items in tags.items()}
    if source.context.supervision != "tag":
        return tags
    lengths = {len(items) if set(items) <= {"0", "1"} else 0 for items in tags.values()}
    if len(lengths) == 1 and lengths.pop() > 1:
        raise Unreadable(
            f"{show(min(cells))} may be class numbers, or one-hot. Write the classes' names, or "
            "give a column for each class.",
            "two readings",
        )
    if not given and all(items is None for items in lists.values()):
        _check_spaces({tag for items in tags.values() for tag in items}, column, source, found)
    return tags


def _check_spaces(tags: set[str], column: str, source: Source, found: Annotations) -> None:
    """``keg urn`` may be two tags, and ``hot dog`` is one."""
    uses = Counter(word for tag in tags for word in set(tag.split()))
    several = column in ("tags", "labels", "classes")
    doubts = [t for t in sorted(tags) if " " in t and any(uses[word] > 1 for word in t.split())]
    sure = [tag for tag in doubts if several or set(tag.split()) <= tags]
    if doubts:
        message = f"{show((sure or doubts)[0])} may be one class, or tags that a space parts."
        if sure:
            raise Unreadable(f"{message} Say which by listing them with --classes.", "two readings")
        remedy = "It was read as one; if it is not, list the classes with --classes."
        found.warning("two readings", source.path, f"{message} {remedy}")


@lru_cache(maxsize=64)
def _ticked(cell: str) -> bool | None:
    """None unless it is 1 or 0, or CelebA's -1."""
    if cell.lower() in TRUE + FALSE:
        return cell.lower() in TRUE
    return {1.0: True, 0.0: False, -1.0: False}.get(number(cell, "")) if is_number(cell) else None


def _one_hot(source: Source) -> tuple[Header, list[int]] | None:
    """The header, and its columns that hold mostly 0 and 1."""
    header = source.table.header(
        lambda words: "image" in find_columns(words, _COLUMNS) and words[1:]
    )
    if not header or "class" in (columns := find_columns(header.words, _COLUMNS)):
        return None
    rows = source.table.below(header)
    flags = [
        index
        for index, word in enumerate(header.words)
        if word and word not in IMAGE_COLUMNS and index not in columns.values()
        if 2 * sum(_ticked(cells[index]) is not None for _, cells in rows) >= len(rows)
    ]
    return (header, flags) if flags else None


def owns_one_hot(source: Source) -> bool:
    return source.context.supervision == "tag" and _one_hot(source) is not None


def read_one_hot(source: Source, found: Annotations) -> None:
    one_hot, records = _one_hot(source), dict[str, Record]()
    assert one_hot is not None
    header, flags = one_hot
    columns, given = find_columns(header.words, _COLUMNS), source.context.classes or []
    names = {
        i: name(header.cells[i]) for i in flags if header.words[i] != "unlabeled"
    }  # Roboflow's
    wanted = {i: text for i, text in names.items() if class_key(text) in map(class_key, given)}
    names = wanted or names
    found.classes = [(text, None) for text in names.values()]
    others = (i for i, word in enumerate(header.words) if word not in ("", "unlabeled"))
    if unused := [header.cells[i] for i in others if i not in (*names, *columns.values())]:
        listed = ", ".join(map(show, unused[:10]))
        message = f"the columns {listed} were left out: a class's column holds only 0 and 1"
        found.warning(
            "unused shape", source.path, message + ", and is in --classes" * bool(given) + "."
        )
    for line_number, cells in source.table.below(header):
        with found.entry(source.path, place := f"line {line_number}"):
            record = _record(source, records, {key: cells[i] for key, i in columns.items()})
            with found.shape(record, place):
                check_width(cells, header)
                for index, text in names.items():
                    if (ticked := _ticked(cells[index])) is None:
                        message = f"{show(text)} is {show(cells[index])}. Write 0 or 1, or list"
                        raise Unreadable(f"{message} the classes with --classes.", "bad value")
                    record.shapes += [Shape("tag", text, [], place)] * ticked
    found.records += records.values()
