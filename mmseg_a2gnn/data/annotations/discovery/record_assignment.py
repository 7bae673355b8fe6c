"""Giving each image its records, also where files overlap or an image is gone."""

from __future__ import annotations

import filecmp
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from ....utils.errors import InputError, Unreadable
from ....utils.files import user_cache, write_atomic
from ...names import image_stem, is_label_folder, is_split_name, path_parts
from ...text import show
from ..formats.detection import YAML
from ..records import Record
from .image_finder import ImageFinder, Match
from .image_index import Fit, fit
from .inventory import is_within
from .scan import Part, Rank, Survey


@dataclass
class Claim:
    """An image, the file that annotates it, and the records about it."""

    match: Match
    part: Part
    records: list[Record] = field(default_factory=list)


def same_bytes(a: Path, b: Path) -> bool:
    with suppress(OSError):
        return filecmp.cmp(a, b, shallow=False)
    return False


def _fork(a: Part, b: Part) -> Path | None:
    """The folder that holds the two side by side, unless they are the splits of one data set."""
    if not (a.rank.aside and b.rank.aside):
        return None
    for depth, (x, y) in enumerate(zip(a.home.parts, b.home.parts, strict=False)):
        if x != y:
            return None if is_split_name(x) or is_split_name(y) else Path(*a.home.parts[:depth])
    return None


class Claims:
    """Matches a survey's records, best files first. Faults go to each file's own problems.

    Attributes:
        images: By path, each image that has a record.
        copies: Images that are the same as one in ``images``, and whose records went to it.
    """

    def __init__(self, found: Survey, finder: ImageFinder) -> None:
        self.found, self.finder = found, finder
        self.images: dict[Path, Claim] = {}
        self.copies: set[Path] = set()
        self._by_stem: dict[str, dict[tuple[Rank, str], list[Claim]]] = {}
        parts = sorted(found.used, key=lambda part: part.rank)
        self._best = next((part.rank for part in parts if part.records), None)
        for part in parts:
            self._excuse(part)
        parts = [part for part in parts if not part.reason]
        self._compare_classes(parts)
        guesses = [
            Claim(match, part, [record])
            for part in parts
            for record in part.records
            if not record.implied and (match := self.find(part, record))
        ]
        matches = self._without_thefts(guesses)
        for part in parts:
            self._add_part(part, [(r, matches[id(r)]) for r in part.records if id(r) in matches])

    def _without_thefts(self, guesses: list[Claim]) -> dict[int, Match]:
        """By ``id(record)``. One whose image is gone must not take its neighbour's namesake."""
        rivals: dict[tuple[Path, str], list[Claim]] = {}
        for guess in guesses:
            rivals.setdefault((guess.match.path, guess.part.format_name), []).append(guess)
        matches = {}
        for group in rivals.values():
            owner = max(group, key=_strength) if len(group) > 1 else group[0]
            for guess in group:
                record, match = guess.records[0], cast(Match | None, guess.match)
                if guess is not owner and _is_theft(guess, owner):
                    fault = Unreadable(
                        f"the only image that fits {show(record.names[0])}, {owner.match.path}, "
                        f"belongs to {show(owner.records[0].names[0])} in "
                        f"{owner.records[0].source}. Add the right one, or remove the annotations.",
                        "missing image",
                    )
                    match = self._without_image(guess.part, record, fault)
                if match:
                    matches[id(record)] = match
        return matches

    def _add_part(self, part: Part, matches: list[tuple[Record, Match]]) -> None:
        rivals = (rival for _, match in matches if (rival := self._rival(part, match.path)))
        if rival := next(rivals, None):
            self._refuse_several_sets(part, rival.part)
            message = (
                f"{rival.records[0].source} also annotates {rival.match.path.name}, and was read "
                "instead. To use this, name it or its folder as DATA."
            )
            part.pass_over("annotated elsewhere", message)
        elif part.records and not matches and self._is_aside(part) and not part.records[0].implied:
            errors = [problem.message for problem in part.problems]
            part.pass_over("without its images", f"was passed over: {errors[0]}")
        else:
            for record, match in matches:
                self.add(part, record, match)

    def _is_aside(self, part: Part) -> bool:
        """Whether it lies beside the export's main annotations, as a backup or a log does."""
        return self._best is not None and part.rank > self._best

    def _excuse(self, part: Part) -> None:
        """A file that cannot be read, and need not be an annotation at all, stops no run."""
        errors = [problem for problem in part.problems if problem.severity == "error"]
        if not errors or any(r.shapes for r in part.records) or part.file == self.found.data:
            return
        suffix, folder = part.file.suffix.lower(), part.file.parent
        if suffix in YAML:
            excused = bool(part.rank.kind) and not part.records
        elif suffix == ".txt":  # such as a caption, among annotations of another kind
            excused = self._best is not None and 0 < self._best.kind < part.rank.kind
        else:
            has_image = self.found.context.inventory.listing(folder).images_with_stem(
                part.file.stem
            )
            marked = part.records or has_image or is_label_folder(folder.name)
            excused = self._is_aside(part) and not marked
        if excused:
            part.pass_over("unreadable", f"was passed over: {errors[0].message}")

    def find(self, part: Part, record: Record) -> Match | None:
        per_image = record.source != part.file or bool(part.format and part.format.per_image)
        try:
            match = self.finder.find(record, per_image)
        except Unreadable as fault:
            return self._without_image(part, record, fault)
        if match.remark:
            part.warning("image name", record.source, match.remark)
        return match

    def _without_image(self, part: Part, record: Record, fault: Unreadable) -> Match | None:
        if record.embedded:
            with part.reading(record.source):
                return _extract(record)
        elif fault.kind == "missing image" and (record.optional or self._is_aside(part)):
            part.warning(fault.kind, record.source, str(fault))
        else:
            part.error(fault.kind, record.source, str(fault))
        return None

    def _rival(self, part: Part, path: Path) -> Claim | None:
        """A claim on the image, or on a copy of it, that comes from another set of annotations."""
        if (claim := self.images.get(path)) and claim.part.rank < part.rank:
            return claim
        for (rank, name), claims in self._by_stem.get(path.stem, {}).items():
            in_other_set = name != part.format_name and part.rank.aside
            for claim in claims if rank < part.rank or in_other_set else []:
                same_set = rank == part.rank and not _fork(claim.part, part)
                if not same_set and same_bytes(claim.match.path, path):
                    return claim
        return None

    def _refuse_several_sets(self, part: Part, other: Part) -> None:
        if not (fork := _fork(part, other)):
            return
        depth = len(fork.parts)
        homes = [p.home for p in self.found.parts if p.records and is_within(p.home, fork)]
        names = sorted({home.parts[depth] for home in homes if home != fork})
        raise InputError(f"{fork} holds several data sets: {', '.join(names)}. Name one.")

    def _compare_classes(self, parts: list[Part]) -> None:
        """Folders side by side are one data set, unless they have no class in common."""
        declaring = {id(part.classes): part for part in parts if part.classes and part.records}
        if declaring and self._best and self._best.aside:
            first, *others = declaring.values()
            for other in others:
                if not {name for name, _ in first.classes} & {name for name, _ in other.classes}:
                    self._refuse_several_sets(first, other)

    def add(self, part: Part, record: Record, match: Match) -> None:
        claim = self.images.get(match.path)
        if not claim:
            claim = self.images[match.path] = Claim(match, part)
            groups = self._by_stem.setdefault(match.path.stem, {})
            groups.setdefault((part.rank, part.format_name), []).append(claim)
        claim.records.append(record)
        if len(claim.records) > 1 and self.found.context.supervision == "box":
            first = claim.records[0].source
            message = f"{match.path.name} is also annotated in {first}. Keep one of the two."
            part.error("annotated twice", record.source, message)
            record.broken = True


def _strength(claim: Claim) -> tuple[int, Fit]:
    record, distance = claim.records[0], claim.match.distance
    return -max(distance, 1), fit(claim.match.path, record.names[0], record)


def _is_theft(guess: Claim, owner: Claim) -> bool:
    """Whether ``guess`` only found the image by searching, and has less right to it."""
    (ours, our_fit), (theirs, their_fit) = _strength(guess), _strength(owner)
    names = [path_parts(claim.records[0].names[0]) for claim in (guess, owner)]
    if guess.match.distance < 2:
        return False
    if ours != theirs:
        return True
    # A name without folders says nothing against one with them.
    start = 0 if min(map(len, names)) > 1 else 1
    return our_fit[start:] < their_fit[start:] and (not start or len(names[0]) == len(names[1]))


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
