"""Step 2: each file is read by its format, or gets a reason. No image is looked at yet."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ....utils.errors import InputError, Unreadable
from ...classes import read_class_file
from ...names import is_image_name, split_key
from ...text import show
from ..discovery.files import FoundFiles
from ..discovery.inventory import is_within
from ..discovery.splits import OUTSIDE_SPLIT, IdList
from ..records import Record
from .detection import CSV, FORMAT_NAMES, SETS, format_of
from .parsed import Export, ParsedFile, rank_of
from .source import Context, Source
from .yolo import NO_LABELS, is_label_file

_COMPANIONS = ("notes.json", "dataset_meta.json", "meta.json", "task.json", "project.json")


def read_files(found: FoundFiles) -> Export:
    context = found.context
    files = _read_sets([path for path in found.candidates if path.suffix.lower() in SETS], context)
    listed = {path for file in files for path in file.companions}
    sets = {file.path.parent: file.path for file in files if file.records}
    for path in found.candidates:
        if path in listed or path.suffix.lower() in SETS:
            continue
        if path in found.unwanted:
            files.append(_blank(path, context).leave_out(*found.unwanted[path]))
        elif found.in_split and path not in found.in_split:
            if path.suffix.lower() != ".txt" or is_label_file(path, context):
                files.append(_blank(path, context).leave_out(OUTSIDE_SPLIT))
        elif file := _read(path, context, sets):
            files.append(file)
    export = _of_split(Export(context, sorted(files, key=lambda file: file.path)), found.in_split)
    _add_label_maps(export)
    _leave_out_other_marks(export)
    for file in export.used if context.supervision == "box" else []:
        if crowds := sum(shape.crowd for record in file.records for shape in record.shapes):
            message = f"{crowds} annotations are crowds: their regions are ignored, not labelled."
            file.warning("crowds", file.path, message)
    return export


def _blank(path: Path, context: Context) -> ParsedFile:
    return ParsedFile(path=path, rank=rank_of(path, context.root))


def _read_sets(paths: list[Path], context: Context) -> list[ParsedFile]:
    """A folder's YAML files are variants of one data set, so one of them is read."""
    paths = sorted(paths, key=lambda p: (rank_of(p, context.root), p.suffix != ".data", p))
    files = [file for path in paths if (file := _read(path, context, {}))]
    first: dict[Path, ParsedFile] = {}
    for file in files:
        if not file.records or (other := first.setdefault(file.path.parent, file)) is file:
            continue
        ours, theirs = ([(r.source, r.shapes) for r in f.records] for f in (file, other))
        if file.rank == other.rank and file.rank.kind and ours != theirs:
            raise InputError(f"{other.path} and {file.path} describe other data. Name one as DATA.")
        message = f"{other.path} was read. To use this, name it as DATA."
        file.leave_out("annotated elsewhere", message).companions = []
    return files


def _read(path: Path, context: Context, sets: dict[Path, Path]) -> ParsedFile | None:
    """``sets`` are the YAML files, by the folder whose YOLO labels each has listed."""
    source, file = Source(path, context), _blank(path, context)
    try:
        file.format = format_of(source)
        if file.format is None:
            return _unknown(file, source)
        is_label = file.per_image and file.format_name == "YOLO"
        if is_label and (home := next((h for h in sets if is_within(path, h)), None)):
            if context.split or context.ids:
                return _blank(path, context).leave_out(OUTSIDE_SPLIT)
            message = f"is in no split of {sets[home]}. Add its folder there, to use it."
            return _blank(path, context).leave_out("in no split", message)
        file.format.read(source, file)
    except Unreadable as fault:
        file.error(fault.kind, path, str(fault))
        for record in file.records:
            record.broken = True
    return file


def _unknown(file: ParsedFile, source: Source) -> ParsedFile | None:
    message = f"is in none of the formats {FORMAT_NAMES}."
    if file.path.suffix.lower() in CSV:
        message = (
            f"starts with {show(','.join(source.table.without_header()[1]))}, but needs a header "
            "such as `image,class,xmin,ymin,xmax,ymax` for boxes, `image,x,y,class` for clicks, or "
            "`image,class` for tags."
        )
    if source.named:
        raise Unreadable(message, "unknown format")
    file.reason = "unknown format"
    file.warning("unknown format", file.path, f"{message} It was passed over.")
    return None if _is_companion(source) else file


def _is_companion(source: Source) -> bool:
    """Whether it is one of the files that tools write beside their annotations."""
    if (path := source.path).name.startswith("."):
        return True
    if path.suffix.lower() != ".txt":
        return path.suffix.lower() in SETS or path.name.lower() in _COMPANIONS
    is_list = all(" " not in line or is_image_name(line) for _, line in source.lines[:5])
    in_lists = not {"ImageSets", "calib", "planes", "oxts"}.isdisjoint(path.parts[-3:])
    return is_list or in_lists or bool(NO_LABELS.fullmatch(path.stem))


def _of_split(export: Export, named: set[Path]) -> Export:
    """With only the records of the split. ``named`` are the files that are named after it."""
    context, split, ids = export.context, export.context.split, export.context.ids

    def wanted(record: Record, file: ParsedFile) -> bool:
        if ids:
            return ids.has(record.names[0])
        in_named = file.path in named or record.source in named
        return in_named or split_key(record.split) == split_key(split or "")

    if split and not any(
        f.path in named or any(wanted(r, f) for r in f.records) for f in export.used
    ):
        if not (lists := context.inventory.files_at(context.root, [f"{split}.txt"])):
            raise InputError(
                f"--split: {split} is not a file, nor a split of {context.data}. Name a list of "
                "image ids, or one in ImageSets/Segmentation."
            )
        split, ids = None, IdList.read(lists[:1], context.encoding)
    for file in export.used if split or ids else []:
        file.all_records = file.records
        file.records = [record for record in file.records if wanted(record, file)]
        if file.all_records and not file.records and (split or file.rank.in_subfolder):
            file.leave_out(OUTSIDE_SPLIT)
    return Export(replace(context, ids=ids), export.files)


def _add_label_maps(export: Export) -> None:
    """CVAT's VOC export lists its classes in ``labelmap.txt``."""
    context, maps = export.context, dict[Path, list[tuple[str, int | None]]]()
    for file in export.used if context.data.is_dir() else []:
        paths = context.inventory.listing(file.home).files_named("labelmap.txt")
        if not paths or not 0 < file.rank.kind < 5:
            continue
        if (path := paths[0]) not in maps:
            maps[path] = []
            with file.reading(path):
                maps[path] = [(name, None) for name in read_class_file(path, context.encoding)]
        file.classes = file.classes + maps[path] if file.classes else maps[path]
        file.companions.append(path)


def _leave_out_other_marks(export: Export) -> None:
    """A table of tags or clicks beside the boxes must not add its images as empty ones."""
    supervision = export.context.supervision

    def serves(file: ParsedFile) -> bool:
        return any(shape.serves(supervision) for r in file.records for shape in r.shapes)

    for file in export.used if any(map(serves, export.used)) else []:
        is_marks = file.format_name in ("CSV", "What's the Point")
        if is_marks and not serves(file) and any(r.shapes for r in file.records):
            message = f"holds no {supervision} labels. To use it, name it with --weak."
            file.leave_out("of another supervision", message)
    # VOC's class lists may tag images whose XML files hold no object.
    voc = [file for file in export.used if file.format_name == "VOC" and supervision == "tag"]
    if not any(serves(file) for file in voc if file.per_image):
        listed = {r.names[0] for file in voc if not file.per_image for r in file.records}
        for file in voc:
            if file.per_image and file.path.stem in listed and not file.problems:
                file.leave_out("annotated elsewhere")
