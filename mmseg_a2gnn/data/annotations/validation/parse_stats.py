"""The counts that ``a2gnn check`` ends with: what became of each file, shape and image."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ....structures import ParseStats, Problem
from ...names import is_image_name
from ..discovery.image_finder import ImageFinder
from ..discovery.splits import OUTSIDE_SPLIT
from ..formats.parsed import Export
from .record_assignment import AnnotatedImage

USED = "used"
_WITH_ERRORS = "with errors"
_UNANNOTATED = "without annotations"
_NAMED_SINGLY = 20  # a folder's unannotated images, above which one warning tells of them all
#: By ``id(record)``: the one outcome of all its shapes, or how many had each.
ShapeOutcomes = dict[int, str | Counter[str]]


def file_outcomes(exports: Sequence[Export], problems: Sequence[Problem]) -> dict[Path, str]:
    failed = {problem.file for problem in problems if problem.severity == "error"}
    outcomes: dict[Path, str] = {}
    for file in (f for export in exports for f in export.files if f.path != export.context.root):
        lost = {problem.file for problem in file.problems if problem.kind == "missing image"}
        for path in [file.path, *file.companions]:
            if outcomes.get(path) != USED:
                one_image = path != file.path or file.per_image
                outcome = "without its image" if one_image and str(path) in lost else USED
                outcomes[path] = file.reason or (_WITH_ERRORS if str(path) in failed else outcome)
    return outcomes


def shape_counts(exports: Sequence[Export], outcomes: ShapeOutcomes) -> Counter[str]:
    counts: Counter[str] = Counter()
    for file in (file for export in exports for file in export.files):
        counts[file.reason or _WITH_ERRORS] += file.strays
        chosen = set(map(id, file.records))
        for record in file.all_records or file.records:
            default = (file.reason or "without an image") if id(record) in chosen else OUTSIDE_SPLIT
            outcome = outcomes.get(id(record), default)
            counts.update({outcome: len(record.shapes)} if isinstance(outcome, str) else outcome)
            counts[_WITH_ERRORS] += record.faults
    return Counter(dict(sorted((+counts).items())))


def other_outcomes(
    export: Export, assigned: Sequence[AnnotatedImage], finder: ImageFinder, partial: bool
) -> dict[Path, str]:
    """What each file of the export is, if nothing else is known of it."""
    context, inventory = export.context, export.context.inventory
    paths = context.files + (inventory.under(finder.images) if finder.images else [])
    # The folders of a file's images are its export, unless it is only about one of them.
    if not any(file.per_image and file.path == context.data for file in export.files):
        for folder in sorted({image.match.path.parent for image in assigned}):
            paths += [p for p in inventory.listing(folder).files if is_image_name(p.name)]
    copies = {r.source for i in assigned for r in i.records if r.image not in (None, r.source)}

    def outcome(path: Path) -> str:
        if not is_image_name(path.name):
            return "holding no annotations"
        if path in copies:
            return "the same as another"
        if finder.is_mask(path):
            return "in a folder of masks"
        return OUTSIDE_SPLIT if partial else _UNANNOTATED

    return {path: outcome(path) for path in dict.fromkeys(paths)}


def parse_stats(
    files: dict[Path, str], shapes: Counter[str], images: dict[Path, str], rest: dict[Path, str]
) -> ParseStats:
    """``rest`` may name ``files`` and ``images`` again."""
    rest = {p: outcome for p, outcome in rest.items() if p not in files and p not in images}
    others = {p: outcome for p, outcome in rest.items() if not is_image_name(p.name)}
    images = images | {p: outcome for p, outcome in rest.items() if p not in others}
    counts = {
        "other files": Counter(others.values()),
        "annotation files": Counter(files.values()),
        "shapes": shapes,
        "images": Counter(images.values()),
    }
    left_out = {str(p): o for p, o in (files | images | others).items() if o != USED}
    return ParseStats({kind: {USED: 0} | count for kind, count in counts.items()}, left_out)


def unused_images(left_out: Mapping[str, str]) -> Iterator[Problem]:
    folders: dict[Path, list[Path]] = {}
    for path in (Path(name) for name, outcome in left_out.items() if outcome == _UNANNOTATED):
        folders.setdefault(path.parent, []).append(path)
    for folder, images in sorted(folders.items()):
        if len(images) <= _NAMED_SINGLY:
            message = "is in no annotation file, so it is not labelled."
            yield from (Problem("warning", "unused image", str(path), message) for path in images)
        else:
            names = ", ".join(path.name for path in images[:_NAMED_SINGLY])
            message = f"{len(images)} images are in no annotation file, so they are not labelled:"
            yield Problem("warning", "unused image", str(folder), f"{message} {names}, ...")
