"""The account of an export: each file, shape and image is used, or left out for a reason."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ....structures import Books, Problem
from ...names import is_image_name
from ..discovery.record_assignment import Claims
from ..discovery.scan import OUTSIDE_SPLIT, Survey
from ..records import Record

USED = "used"
_WITH_ERRORS = "with errors"
_UNANNOTATED = "without annotations"
_NAMED_SINGLY = 20  # a folder's unannotated images, above which one warning tells of them all


class Ledger:
    """Collects what became of things.

    Attributes:
        files: For annotation files, images and other files, each one's fate.
        shapes: The number of shapes with each fate.
    """

    def __init__(self) -> None:
        self.files: dict[str, dict[Path, str]] = {
            "annotation files": {},
            "images": {},
            "other files": {},
        }
        self.shapes: Counter[str] = Counter()
        self._counted: set[int] = set()

    def count(self, record: Record, fates: Mapping[str, int] | str) -> None:
        """The fates of a record's shapes, or the one fate of all. The first word on it stands."""
        if id(record) not in self._counted:
            self._counted.add(id(record))
            self.shapes.update({fates: len(record.shapes)} if isinstance(fates, str) else fates)
            self.shapes[_WITH_ERRORS] += record.faults

    def add_survey(self, found: Survey, failed: set[str]) -> None:
        """Call it after the samples are built. ``failed`` are the files that have errors."""
        files = self.files["annotation files"]
        files |= found.idle
        for part in found.parts:
            self.shapes[part.reason or _WITH_ERRORS] += part.strays
            lost = {p.file for p in part.problems if p.kind == "missing image"}
            for path in [] if part.file.is_dir() else [part.file, *part.companions]:
                if files.get(path) != USED:
                    one_image = path != part.file or bool(part.format and part.format.per_image)
                    fate = "without its image" if one_image and str(path) in lost else USED
                    files[path] = part.reason or (_WITH_ERRORS if str(path) in failed else fate)
            for record in part.records:
                self.count(record, part.reason or "without an image")
            for record in part.all_records:
                self.count(record, OUTSIDE_SPLIT)

    def add_rest(self, found: Survey, claims: Claims, partial: bool) -> list[Problem]:
        """The files that nothing has spoken of. Returns warnings of the images among them."""
        inventory, finder = found.context.inventory, claims.finder
        files = found.files + (inventory.under(finder.images) if finder.images else [])
        # The folders of a file's images are its export, unless it is only about one of them.
        if not any(p.format and p.format.per_image and p.file == found.data for p in found.parts):
            for folder in sorted({path.parent for path in claims.images}):
                files += [p for p in inventory.listing(folder).files if is_image_name(p.name)]
        images, unannotated = self.files["images"], dict[Path, list[Path]]()
        for path in dict.fromkeys(files):
            if path in images or path in self.files["annotation files"]:
                continue
            if not is_image_name(path.name):
                self.files["other files"][path] = "holding no annotations"
            elif path in claims.copies:
                images[path] = "the same as another"
            elif finder.is_mask(path):
                images[path] = "in a folder of masks"
            elif partial:
                images[path] = OUTSIDE_SPLIT
            else:
                images[path] = _UNANNOTATED
                unannotated.setdefault(path.parent, []).append(path)
        problems = [p for folder in sorted(unannotated) for p in _warn_of(unannotated[folder])]
        for folder, fault in inventory.unlisted.items():
            message = f"cannot be listed ({fault}), so its files were not read."
            problems.append(Problem("warning", "unused file", str(folder), message))
        return problems

    def books(self) -> Books:
        counts = {kind: _tally(fates.values()) for kind, fates in self.files.items()}
        shapes = {USED: 0} | {fate: count for fate, count in self.shapes.items() if count}
        order = "other files", "annotation files", "shapes", "images"
        left_out = {
            str(p): f for fates in self.files.values() for p, f in fates.items() if f != USED
        }
        return Books({kind: counts.get(kind, shapes) for kind in order}, left_out)


def _tally(fates: Iterable[str]) -> dict[str, int]:
    return {USED: 0} | Counter(fates)


def _warn_of(images: Sequence[Path]) -> list[Problem]:
    if len(images) <= _NAMED_SINGLY:
        message = "is in no annotation file, so it is not labelled."
        return [Problem("warning", "unused image", str(path), message) for path in images]
    names = ", ".join(path.name for path in images[:_NAMED_SINGLY])
    message = (
        f"{len(images)} images are in no annotation file, so they are not labelled: {names}, ..."
    )
    return [Problem("warning", "unused image", str(images[0].parent), message)]
