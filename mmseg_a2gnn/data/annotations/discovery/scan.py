"""One pass over ``DATA`` or ``--weak``: each file is read by its format, or gets a reason."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ....structures import Problem
from ....utils.errors import InputError, Unreadable
from ...classes import read_class_file
from ...names import is_image_name, is_label_folder, is_split_name
from ..formats import detection as formats
from ..formats.source import Context, Source
from ..formats.yolo import NO_LABELS, is_label_file
from ..records import Annotations, Record
from .inventory import is_within
from .splits import IdList, files_of_split, is_of_split, voc_lists

OUTSIDE_SPLIT = "outside the split"
_SETS = (".data", *formats.YAML)
_COMPANIONS = ("notes.json", "dataset_meta.json", "meta.json", "task.json", "project.json")


class Rank(NamedTuple):
    """Where two files annotate one image, the lower rank is read. Equal ranks are an error.

    Attributes:
        level: How deep the file lies, counted down to any folder such as ``labels``.
        aside: It is in a subfolder that is not named as a split.
        kind: ``data.yaml``; then XML and JSON before CSV, in ``annotations`` first; then text.
    """

    level: int
    aside: bool
    kind: int


@dataclass(kw_only=True)
class Part(Annotations):
    """What one file holds.

    Attributes:
        format: None if the file could not be parsed, or is an image.
        reason: Why it is left out, if it is.
        all_records: Its records before ``--split`` chose among them, if it did.
    """

    file: Path
    rank: Rank
    format: formats.Format | None = None
    reason: str = ""
    all_records: list[Record] = field(default_factory=list)

    @property
    def format_name(self) -> str:
        return self.format.name if self.format else ""

    @property
    def home(self) -> Path:
        """The folder that holds it, or that holds its ``labels`` folder."""
        return Path(*self.file.parts[: self.rank.level])

    def pass_over(self, reason: str, message: str = "") -> None:
        """Leave the whole file out. Its own faults no longer matter."""
        self.reason, self.problems = reason, []
        if message:
            self.warning("unused file", self.file, message)


@dataclass
class Survey:
    """The files of ``data``.

    Attributes:
        ids: The images to keep, where a list says so.
        files: Every file in ``data``.
        idle: The annotation files that were not even parsed, and why.
        problems: Those of no part.
    """

    data: Path
    context: Context
    ids: IdList | None = None
    files: list[Path] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    idle: dict[Path, str] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)

    @property
    def used(self) -> list[Part]:
        return [part for part in self.parts if not part.reason]

    def merged(self) -> Annotations:
        """The records and classes of the files that are used, and the problems of all."""
        found = Annotations(problems=self.problems + [p for t in self.parts for p in t.problems])
        found.records = [record for part in self.used for record in part.records]
        lists = {id(part.classes): part.classes for part in self.used}  # label files share one
        found.classes = list(dict.fromkeys(entry for names in lists.values() for entry in names))
        return found

    def rank(self, path: Path) -> Rank:
        folders = path.parts[len(self.context.root.parts) : -1]
        level = next((i for i, name in enumerate(folders) if is_label_folder(name)), len(folders))
        level = 0 if folders == ("ImageSets", "Main") else level
        suffix, kind = path.suffix.lower(), 5
        if suffix == ".data" or (suffix in _SETS and path.stem.lower().startswith("data")):
            kind = 0
        elif suffix in formats.XML + formats.JSON + formats.CSV:
            inner = len(folders) > level and folders[level].lower() == "annotations"
            kind = 1 + (suffix in formats.CSV) + 2 * (not inner)
        aside = level > 0 and not is_split_name(folders[0])
        return Rank(len(self.context.root.parts) + level, aside, kind)

    def skip(self, path: Path, reason: str, message: str = "") -> None:
        self.idle[path] = reason
        if message:
            self.problems.append(Problem("warning", "unused file", str(path), message))


def survey(data: Path, context: Context, ids: IdList | None = None) -> Survey:
    """Read ``data``, a file or a folder. Nothing is matched to an image yet."""
    if not data.exists():
        raise InputError(f"{data} does not exist. Check the path.")
    found = Survey(data, context, ids)
    found.files = context.inventory.under(data) if data.is_dir() else [data]
    files = [p for p in found.files if p.suffix.lower() in formats.SUFFIXES]
    if data.is_file() and not files and not is_image_name(data.name):
        remedy = "Unpack it." if data.suffix.lower() in (".zip", ".tar", ".gz") else ""
        raise InputError(f"{data} is in none of the formats {formats.NAMES}. {remedy}".strip())
    if context.split:
        _find_list(found)
    named = _of_split(found, files) if context.split else set(files)

    sets = [path for path in files if path.suffix.lower() in _SETS]
    _read_sets(found, sets)
    listed = {path for part in found.parts for path in part.companions}
    homes = {part.file.parent: part for part in found.parts if part.records}
    for path in _without_rivals(found, [p for p in files if p not in listed and p not in sets]):
        if named and path not in named:
            if path.suffix.lower() != ".txt" or is_label_file(path, context):
                found.skip(path, OUTSIDE_SPLIT)
        else:
            _read(found, path, homes)
    found.parts.sort(key=lambda part: part.file)
    _select(found, named)
    _add_label_maps(found)
    _drop_unfitting(found)
    return found


def _find_list(found: Survey) -> None:
    context = found.context
    inner = [p.parents[2] for p in found.files if p.parts[-3:-2] == ("ImageSets",)]
    for roots in [context.root], [context.root.parent], inner:
        if lists := voc_lists(str(context.split), roots, context.inventory):
            found.ids, context.split = IdList(), None
            for path in lists:
                found.ids.add(path, context.encoding)
            return


def _of_split(found: Survey, files: list[Path]) -> set[Path]:
    """Empty if no file's name or folder tells, and it is left to the records."""
    context = found.context
    return set(files_of_split(str(context.split), files, context.root, context.inventory))


def _read_sets(found: Survey, sets: list[Path]) -> None:
    """A folder's YAML files are variants of one data set, so one of them is read."""
    first: dict[Path, Part] = {}
    for path in sorted(sets, key=lambda p: (found.rank(p), p.suffix != ".data", p)):
        if not (part := _read(found, path, {})) or not part.records:
            continue
        if (other := first.setdefault(path.parent, part)) is part:
            continue
        same = [(r.source, r.shapes) for r in part.records] == [
            (r.source, r.shapes) for r in other.records
        ]
        if part.rank == other.rank and part.rank.kind and not same:
            raise InputError(f"{other.file} and {path} describe other data. Name one as DATA.")
        part.companions = []
        part.pass_over(
            "annotated elsewhere", f"{other.file} was read. To use this, name it as DATA."
        )


def _without_rivals(found: Survey, files: list[Path]) -> list[Path]:
    """Less those whose names show that they are not wanted, and that may be slow to parse."""
    instances = {p.parent for p in files if p.name.startswith("instances_") and p.suffix == ".json"}
    per_image = {(p.parent, p.suffix) for p in files if found.ids and found.ids.has(p.stem)}
    kept = []
    for path in files:
        beside_instances = path.parent in instances and path.suffix == ".json"
        if beside_instances and not path.name.startswith("instances_"):
            known = path.name.startswith(
                ("captions_", "person_keypoints_", "labels_", "image_info")
            )
            message = "the instances_*.json beside it was read. To use this, name it as DATA."
            found.skip(path, "beside COCO's instances", "" if known else message)
        elif found.ids and (path.parent, path.suffix) in per_image and not found.ids.has(path.stem):
            found.skip(path, OUTSIDE_SPLIT)
        else:
            kept.append(path)
    return kept


def _read(found: Survey, path: Path, homes: dict[Path, Part]) -> Part | None:
    """``homes`` are the folders whose YOLO labels a YAML file has listed."""
    source = Source(path, found.context, named=path == found.data)
    part = Part(file=path, rank=found.rank(path))
    try:
        part.format = formats.format_of(source)
        if part.format is None:
            return _unknown(found, part, source)
        is_label = part.format.per_image and part.format.name == "YOLO"
        if is_label and (home := next((h for h in homes if is_within(path, h)), None)):
            message = f"is in no split of {homes[home].file}. Add its folder there, to use it."
            quiet = found.context.split or found.ids
            found.skip(path, OUTSIDE_SPLIT if quiet else "in no split", "" if quiet else message)
            return None
        part.format.read(source, part)
    except Unreadable as fault:
        part.error(fault.kind, path, str(fault))
        for record in part.records:
            record.broken = True
    found.parts.append(part)
    return part


def _unknown(found: Survey, part: Part, source: Source) -> Part | None:
    path, message = part.file, f"is in none of the formats {formats.NAMES}."
    if path.suffix.lower() in formats.CSV:
        message = (
            "needs a header such as `image,class,xmin,ymin,xmax,ymax` for boxes, `image,x,y,class` "
            "for clicks, or `image,class` for tags."
        )
    if source.named:
        raise Unreadable(message, "unknown format")
    if not _is_companion(source):
        part.reason = "unknown format"
        part.warning("unknown format", path, f"{message} It was passed over.")
        found.parts.append(part)
    return None


def _is_companion(source: Source) -> bool:
    """Whether it is one of the files that tools write beside their annotations."""
    path = source.path
    if path.suffix.lower() != ".txt":
        return path.suffix.lower() in _SETS or path.name.lower() in _COMPANIONS
    is_list = all(" " not in line or is_image_name(line) for _, line in source.lines[:5])
    in_lists = not {"ImageSets", "calib", "planes", "oxts"}.isdisjoint(path.parts[-3:])
    return is_list or in_lists or bool(NO_LABELS.fullmatch(path.stem))


def _select(found: Survey, named: set[Path]) -> None:
    split, ids = found.context.split, found.ids
    records = [record for part in found.used for record in part.records]
    sources = {record.source for record in records} | {part.file for part in found.used}
    if split and not any(is_of_split(r, split) for r in records) and not named & sources:
        lists = found.context.inventory.files_at(found.context.root, [f"{split}.txt"])
        if not lists:
            raise InputError(
                f"--split: {split} is not a file, nor a split of {found.data}. Name a list of "
                "image ids, or one in ImageSets/Segmentation."
            )
        split, ids = None, IdList()
        ids.add(lists[0], found.context.encoding)
        found.ids = ids

    def wanted(record: Record, part: Part) -> bool:
        if ids:
            return ids.has(record.names[0])
        in_named = part.file in named or record.source in named
        return not split or in_named or is_of_split(record, split)

    for part in found.used if split or ids else []:
        part.all_records, part.records = part.records, [r for r in part.records if wanted(r, part)]
        if part.all_records and not part.records and (split or part.rank.aside):
            part.pass_over(OUTSIDE_SPLIT)


def _add_label_maps(found: Survey) -> None:
    """CVAT's VOC export lists its classes in ``labelmap.txt``."""
    maps: dict[Path, Annotations] = {}
    for part in found.used if found.data.is_dir() else []:
        home = part.home
        files = found.context.inventory.listing(home).files_named("labelmap.txt")
        if not files or not 0 < part.rank.kind < 5:
            continue
        if home not in maps:
            maps[home] = Annotations(problems=found.problems)
            with maps[home].reading(files[0]):
                names = read_class_file(files[0], found.context.encoding)
                maps[home].classes = [(name, None) for name in names]
        part.classes = part.classes + maps[home].classes if part.classes else maps[home].classes
        part.companions += files[:1]


def _drop_unfitting(found: Survey) -> None:
    """A table of tags or clicks beside the boxes must not add its images as empty ones."""
    supervision = found.context.supervision

    def serves(part: Part) -> bool:
        return any(shape.serves(supervision) for r in part.records for shape in r.shapes)

    if not any(map(serves, found.used)):
        return
    for part in found.used:
        is_marks = part.format_name in ("CSV", "What's the Point")
        if is_marks and not serves(part) and any(r.shapes for r in part.records):
            message = f"holds no {supervision} labels. To use it, name it with --weak."
            part.pass_over("of another supervision", message)
