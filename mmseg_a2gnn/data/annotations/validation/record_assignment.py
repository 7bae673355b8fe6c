"""Giving each image its records, also where files overlap or an image is gone."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ....utils.errors import InputError, Unreadable
from ....utils.files import user_cache, write_atomic
from ...names import image_stem, is_label_folder, is_split_name, path_parts
from ...text import show
from ..discovery.image_finder import ImageFinder, Match
from ..discovery.image_index import Fit, fit
from ..discovery.inventory import is_within, same_bytes
from ..formats.detection import YAML
from ..formats.parsed import Export, ParsedFile, Rank
from ..records import Record
from .problems import errors_of
from .unannotated_images import bare_images, implied_records


@dataclass
class AnnotatedImage:
    """An image, the file that annotates it, and its records. A ``broken`` one is not labelled."""

    match: Match
    file: ParsedFile
    records: list[Record]
    broken: bool = False


class _Candidate(NamedTuple):
    record: Record
    match: Match
    file: ParsedFile

    @property
    def strength(self) -> tuple[int, Fit]:
        return -max(self.match.distance, 1), fit(self.match.path, self.record.names[0], self.record)


def assign_records(
    export: Export, finder: ImageFinder, others: Sequence[Path]
) -> tuple[Export, list[AnnotatedImage]]:
    """The export with the problems that matching shows, and each image that has a record.

    Args:
        others: The paths of ``--weak`` and ``--saliency``, whose pictures are no photos.
    """
    export = export.copy()
    matcher = _Matcher(export, finder)
    files = sorted(export.used, key=lambda file: file.rank)
    files = [file for file in files if not matcher.is_excused(file)]
    _compare_classes(export, files, matcher.best)
    matches = matcher.match_all(files)
    for file in files:
        matcher.add_file(file, [(r, matches[id(r)]) for r in file.records if id(r) in matches])

    formats = {path: image.file.format_name for path, image in matcher.images.items()}
    other_folders = {path.parent for path, name in formats.items() if name != "YOLO"}
    for file, record, match in implied_records(export, formats):
        match = match or matcher.find(file, record)
        if match and match.path not in matcher.images and match.path.parent not in other_folders:
            matcher.add(file, record, match)
    if folder := bare_images(export, others):
        export.files.append(folder)
        for record in folder.records:
            if match := matcher.find(folder, record):
                matcher.add(folder, record, match)
    return export, list(matcher.images.values())


class _Matcher:
    """Collects the images of an export's files. Each fault becomes a problem of its file."""

    def __init__(self, export: Export, finder: ImageFinder) -> None:
        self.export, self.finder = export, finder
        self.best = min((file.rank for file in export.used if file.records), default=None)
        self.images: dict[Path, AnnotatedImage] = {}
        self._by_stem: dict[str, dict[tuple[Rank, str], list[AnnotatedImage]]] = {}

    def _is_secondary(self, file: ParsedFile) -> bool:
        """Whether it lies beside the export's main annotations, as a backup or a log does."""
        return self.best is not None and file.rank > self.best

    def is_excused(self, file: ParsedFile) -> bool:
        """A file that cannot be read, and need not be an annotation at all, stops no run."""
        errors, path, context = errors_of(file.problems), file.path, self.export.context
        if not errors or any(r.shapes for r in file.records) or path == context.data:
            return False
        if path.suffix.lower() in YAML:
            excused = bool(file.rank.kind) and not file.records
        elif path.suffix.lower() == ".txt":  # such as a caption, among annotations of another kind
            excused = self.best is not None and 0 < self.best.kind < file.rank.kind
        else:
            has_image = context.inventory.listing(path.parent).images_with_stem(path.stem)
            marked = file.records or has_image or is_label_folder(path.parent.name)
            excused = self._is_secondary(file) and not marked
        if excused:
            file.leave_out("unreadable", f"was passed over: {errors[0].message}")
        return excused

    def find(self, file: ParsedFile, record: Record) -> Match | None:
        try:
            match = self.finder.find(record, record.source != file.path or file.per_image)
        except Unreadable as fault:
            return self._without_image(file, record, fault)
        if match.remark:
            file.warning("image name", record.source, match.remark)
        return match

    def _without_image(self, file: ParsedFile, record: Record, fault: Unreadable) -> Match | None:
        if record.embedded:
            with file.reading(record.source):
                return _extract(record)
        elif fault.kind == "missing image" and (record.optional or self._is_secondary(file)):
            file.warning(fault.kind, record.source, str(fault))
        else:
            file.error(fault.kind, record.source, str(fault))
        return None

    def match_all(self, files: list[ParsedFile]) -> dict[int, Match]:
        """By ``id(record)``. One whose image is gone must not take another's of the same name."""
        groups: dict[tuple[Path, str], list[_Candidate]] = {}
        for file in files:
            for record in file.records:
                if not record.implied and (match := self.find(file, record)):
                    key = match.path, file.format_name
                    groups.setdefault(key, []).append(_Candidate(record, match, file))
        matches = {}
        for group in groups.values():
            owner = max(group, key=lambda c: c.strength) if len(group) > 1 else group[0]
            for each in group:
                if each is owner or not _yields_to(each, owner):
                    matches[id(each.record)] = each.match
                    continue
                fault = Unreadable(
                    f"the only image that fits {show(each.record.names[0])}, {owner.match.path}, "
                    f"belongs to {show(owner.record.names[0])} in {owner.record.source}. Add the "
                    "right one, or remove the annotations.",
                    "missing image",
                )
                if match := self._without_image(each.file, each.record, fault):
                    matches[id(each.record)] = match
        return matches

    def add_file(self, file: ParsedFile, matches: list[tuple[Record, Match]]) -> None:
        if rival := next(filter(None, (self._rival(file, m.path) for _, m in matches)), None):
            _refuse_several_sets(self.export, file, rival.file)
            message = (
                f"{rival.records[0].source} also annotates {rival.match.path.name}, and was read "
                "instead. To use this, name it or its folder as DATA."
            )
            file.leave_out("annotated elsewhere", message)
        elif matches or not (file.records and self._is_secondary(file)) or file.records[0].implied:
            for record, match in matches:
                self.add(file, record, match)
        else:
            file.leave_out("without its images", f"was passed over: {file.problems[0].message}")

    def _rival(self, file: ParsedFile, path: Path) -> AnnotatedImage | None:
        """The image, or a copy of it, if another set of annotations has it already."""
        if (image := self.images.get(path)) and image.file.rank < file.rank:
            return image
        for (rank, name), images in self._by_stem.get(path.stem, {}).items():
            in_other_set = name != file.format_name and file.rank.in_subfolder
            for image in images if rank < file.rank or in_other_set else []:
                same_set = rank == file.rank and not _common_folder(image.file, file)
                if not same_set and same_bytes(image.match.path, path):
                    return image
        return None

    def add(self, file: ParsedFile, record: Record, match: Match) -> None:
        if not (image := self.images.get(match.path)):
            image = self.images[match.path] = AnnotatedImage(match, file, [])
            groups = self._by_stem.setdefault(match.path.stem, {})
            groups.setdefault((file.rank, file.format_name), []).append(image)
        elif self.export.context.supervision == "box":
            first, image.broken = image.records[0].source, True
            message = f"{match.path.name} is also annotated in {first}. Keep one of the two."
            file.error("annotated twice", record.source, message)
        image.records.append(record)


def _common_folder(a: ParsedFile, b: ParsedFile) -> Path | None:
    """The folder that holds the two side by side, unless they are the splits of one data set."""
    for depth, (x, y) in enumerate(zip(a.home.parts, b.home.parts, strict=False)):
        if x != y and a.rank.in_subfolder and b.rank.in_subfolder:
            return None if is_split_name(x) or is_split_name(y) else Path(*a.home.parts[:depth])
    return None


def _refuse_several_sets(export: Export, a: ParsedFile, b: ParsedFile) -> None:
    if top := _common_folder(a, b):
        homes = [file.home for file in export.files if file.records and is_within(file.home, top)]
        names = sorted({home.parts[len(top.parts)] for home in homes if home != top})
        raise InputError(f"{top} holds several data sets: {', '.join(names)}. Name one.")


def _compare_classes(export: Export, files: list[ParsedFile], best: Rank | None) -> None:
    """Folders side by side are one data set, unless they have no class in common."""
    declaring = {id(file.classes): file for file in files if file.classes and file.records}
    if declaring and best and best.in_subfolder:
        first, *others = declaring.values()
        for other in others:
            if not {name for name, _ in first.classes} & {name for name, _ in other.classes}:
                _refuse_several_sets(export, first, other)


def _yields_to(guess: _Candidate, owner: _Candidate) -> bool:
    """Whether ``guess`` only found the image by searching, and fits it less well."""
    if guess.match.distance < 2:
        return False
    (ours, our_fit), (theirs, their_fit) = guess.strength, owner.strength
    if ours != theirs:
        return True
    # A name without folders says nothing against one with them.
    depths = [len(path_parts(each.record.names[0])) for each in (guess, owner)]
    start = 0 if min(depths) > 1 else 1
    return our_fit[start:] < their_fit[start:] and (not start or depths[0] == depths[1])


def _extract(record: Record) -> Match:
    """Others need the image as a file, and the export may be read-only, so it goes to the cache."""
    assert record.embedded is not None
    data = record.embedded()
    suffix = ".png" if data.startswith(b"\x89PNG") else ".jpg"
    name = image_stem(record.source.stem) + suffix
    path = user_cache().joinpath("embedded", *record.source.parent.parts[1:], name)
    try:
        if not (os.path.isfile(path) and path.read_bytes() == data):
            write_atomic(path, data)
    except OSError as error:
        raise Unreadable(
            f"its embedded image cannot be saved as {path} ({error.strerror}). Put the image "
            "beside it, or set $XDG_CACHE_HOME to a folder that you may write to."
        ) from error
    return Match(path, name)
