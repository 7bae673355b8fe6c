"""What reading gives for each file, and for a whole export."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ...names import is_label_folder, is_split_name
from ..records import Annotations, Record
from .detection import CSV, JSON, SETS, XML, Format
from .source import Context


class Rank(NamedTuple):
    """Where two files annotate one image, the lower rank is read. Equal ranks are an error.

    Attributes:
        level: How deep the file lies, counted down to any folder such as ``labels``.
        in_subfolder: It is in a subfolder that is not named as a split.
        kind: ``data.yaml``; then XML and JSON before CSV, in ``annotations`` first; then text.
        hidden: Its name starts with a dot.
    """

    level: int
    in_subfolder: bool
    kind: int
    hidden: bool = False


def rank_of(path: Path, root: Path) -> Rank:
    folders = path.parts[len(root.parts) : -1]
    level = next((i for i, name in enumerate(folders) if is_label_folder(name)), len(folders))
    level = 0 if folders == ("ImageSets", "Main") else level
    suffix, kind = path.suffix.lower(), 5
    if suffix == ".data" or (suffix in SETS and path.stem.lower().startswith("data")):
        kind = 0
    elif suffix in XML + JSON + CSV:
        inner = len(folders) > level and folders[level].lower() == "annotations"
        kind = 1 + (suffix in CSV) + 2 * (not inner)
    in_subfolder = level > 0 and not is_split_name(folders[0])
    return Rank(len(root.parts) + level, in_subfolder, kind, path.name.startswith("."))


@dataclass(kw_only=True)
class ParsedFile(Annotations):
    """What one file holds.

    Attributes:
        format: None if the file was not parsed, could not be, or is an image.
        reason: Why it is left out, if it is.
        all_records: Its records before ``--split`` chose among them, if it did.
    """

    path: Path
    rank: Rank
    format: Format | None = None
    reason: str = ""
    all_records: list[Record] = field(default_factory=list)

    @property
    def format_name(self) -> str:
        return self.format.name if self.format else ""

    @property
    def per_image(self) -> bool:
        return bool(self.format and self.format.per_image)

    @property
    def home(self) -> Path:
        """The folder that holds it, or that holds its ``labels`` folder."""
        return Path(*self.path.parts[: self.rank.level])

    def leave_out(self, reason: str, message: str = "") -> ParsedFile:
        """Its own faults no longer matter. Returns itself."""
        self.reason, self.problems = reason, []
        if message:
            self.warning("unused file", self.path, message)
        return self


class Export(NamedTuple):
    """All that ``DATA``, or one ``--weak``, holds."""

    context: Context
    files: list[ParsedFile]

    @property
    def used(self) -> list[ParsedFile]:
        return [file for file in self.files if not file.reason]

    def copy(self) -> Export:
        """One whose files may be left out, or given problems, while these stay as they are."""
        return Export(self.context, [replace(f, problems=list(f.problems)) for f in self.files])

    def merged(self) -> Annotations:
        """The records and classes of the files that are used, and the problems of all."""
        lists = {id(file.classes): file.classes for file in self.used}  # label files share one
        return Annotations(
            [record for file in self.used for record in file.records],
            list(dict.fromkeys(entry for names in lists.values() for entry in names)),
            [problem for file in self.files for problem in file.problems],
        )
