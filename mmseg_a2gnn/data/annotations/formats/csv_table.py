"""CSV as tools and spreadsheets save it: with any separator, empty rows, or a title on top."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product

from ....utils.errors import Unreadable
from ...text import decimal_points

Rows = list[tuple[int, list[str]]]
_SEPARATORS = ",;\t|"
_TITLE_ROWS = 30

IMAGE_COLUMNS = (
    "image", "imageid", "imagename", "imagepath", "filename", "file", "path", "imagefile",
    "imagefilename", "filepath", "img", "imgname", "imgpath", "imgid", "imageurl", "imageindex",
    "frame", "id", "patientid",
)  # fmt: skip
CLASS_COLUMNS = (
    "class", "classes", "classname", "cls", "label", "labels", "tag", "tags", "category",
    "labelname", "categoryname", "annotationtag", "findinglabel", "findinglabels",
)  # fmt: skip


def find_columns(words: Sequence[str], options: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """For each key, the place of the first of its options that is among ``words``."""
    found = {key: [words.index(w) for w in names if w in words] for key, names in options.items()}
    return {key: places[0] for key, places in found.items() if places}


@dataclass
class Header:
    """``words`` are its ``cells`` in lower case, with only their letters and digits."""

    separator: str
    line: int
    words: list[str]
    cells: Sequence[str] = ()


class Table:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tops = {mark: self._split(mark, _TITLE_ROWS) for mark in _SEPARATORS}

    def _split(self, separator: str, most: int | None = None) -> Rows:
        # A cell may hold a whole mask, so the limit is that of the file.
        limit = csv.field_size_limit(min(len(self._text) + 1, 2**31 - 1))
        stream = io.StringIO(self._text, newline=None)
        reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
        try:
            rows = ((reader.line_num, [c.strip().strip("\ufeff\u200b") for c in r]) for r in reader)
            filled = (row for row in rows if any(row[1]) and not _is_remark(row[1][0]))
            return list(islice(filled, most))
        except csv.Error as error:
            raise Unreadable(f"line {reader.line_num}: {error}. Save it again as CSV.") from error
        finally:
            csv.field_size_limit(limit)

    def header(self, fits: Callable[[list[str]], object]) -> Header | None:
        """The first row whose words fit."""
        for separator, rows in self._tops.items():
            for line, cells in rows:
                if fits(words := _words(cells)):
                    return Header(separator, line, words, cells)
        return None

    def below(self, header: Header, numeric: Sequence[int] = ()) -> Rows:
        """Padded to the header's width. Joined files repeat their header, which is left out.

        Args:
            numeric: The columns whose decimal commas become points.
        """
        rows, width = self._split(header.separator), len(header.words)
        repeated = next((cells for line, cells in rows if line == header.line), None)
        rows = [
            (line, cells + [""] * (width - len(cells)))
            for line, cells in rows
            if line > header.line and cells != repeated
        ]
        if plain := decimal_points(cells[index] for _, cells in rows for index in numeric):
            for (_, cells), index in product(rows, numeric):
                cells[index] = plain.get(cells[index], cells[index])
        return rows

    def without_header(self) -> tuple[str, list[str]]:
        """The likeliest separator, and the first row."""
        separator, rows = max(
            self._tops.items(), key=lambda top: min((len(row) for _, row in top[1]), default=0)
        )
        return separator, rows[0][1] if rows else []


def _is_remark(cell: str) -> bool:
    return cell.startswith(("# ", "sep=")) and "csv_header" not in cell.lower()


def _words(cells: list[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", cell[:200].casefold()) for cell in cells]


def check_width(cells: list[str], header: Header) -> None:
    if any(cells[len(header.words) :]):
        raise Unreadable("has more cells than the header. Quote commas.", "bad value")


def whole_number(cell: str) -> str:
    """``8.0`` is how pandas saves the class 8."""
    return re.sub(r"^(\d+)\.0+$", r"\1", cell)
