"""What a reader returns: a file's own words, not yet checked against the images."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ...structures import Instance, Problem
from ...utils.errors import Unreadable
from ..classes import VOID

Point = tuple[float, float]
#: From the height and width of the image as the tool showed it, to the object's mask in it.
Outline = Callable[[int, int], Instance]


@dataclass(slots=True)
class Shape:
    """One annotation.

    Attributes:
        kind: ``box``, ``polygon`` (ellipses too), ``mask``, ``line``, ``point``, ``skeleton``,
            ``cuboid``, ``scribble``, ``tag``, or the tool's own word for one that we do not know.
        points: The vertices. A mask has the corners of its box, and a tag has none.
        bbox: The box as the file wrote it, where that was x, y, width and height.
        group: Polygons and masks of one group are one object.
        numbered: The name may be a line of ``classes.txt``.
        outline: Draws the object, where ``points`` do not. See ``outlines.read_objects``.
        may_be_pose: Its line of YOLO values would also make a box with keypoints.
    """

    kind: str
    name: str
    points: list[Point]
    place: str
    crowd: bool = False
    id: int | None = None
    bbox: tuple[float, float, float, float] | None = None
    group: int | None = None
    numbered: bool = False
    outline: Outline | None = None
    may_be_pose: bool = False

    @property
    def is_index(self) -> bool:
        return self.numbered and self.name.isdecimal() and len(self.name) < 10

    def serves(self, supervision: str) -> bool:
        if supervision == "tag":
            return self.name != VOID
        if supervision == "box":
            spans = self.kind == "point" and len(self.points) > 1
            return spans or self.kind in ("box", "polygon", "mask", "line", "skeleton", "cuboid")
        if supervision == "scribble" and self.kind == "mask":  # a brush
            return bool(self.outline) and self.name != VOID
        strokes = ("point",) if supervision == "point" else ("point", "line", "scribble")
        return self.kind in strokes and self.name != VOID


@dataclass(slots=True)
class Record:
    """One image's annotations.

    Attributes:
        names: What its image file may be called, likeliest first.
        size: The width and height that the file states.
        units: ``pixels``, or ``fractions`` of the image.
        broken: An entry could not be read, so the image cannot be labelled.
        faults: The number of shapes that could not be read.
        split: The split that the file puts it in, which is often its image's folder too.
        image: Its image, where that needs no search.
        embedded: Reads the copy of the image that the file holds.
        implied: It has no file. That is YOLO's way to say that nothing is there.
        optional: Its tool passes over it if it has no image, so that is no error.
    """

    source: Path
    names: list[str]
    shapes: list[Shape] = field(default_factory=list)
    size: tuple[float, float] | None = None
    units: str = "pixels"
    image_id: int | str | None = None
    scribble: Path | None = None
    broken: bool = False
    faults: int = 0
    split: str = ""
    image: Path | None = None
    embedded: Callable[[], bytes] | None = None
    implied: bool = False
    optional: bool = False


@dataclass
class Annotations:
    """What has been read.

    Attributes:
        classes: The names that the files declare, in order, with any COCO id of each.
        companions: The other files that were read for it, such as lists of names.
        strays: The number of shapes that belong to no record.
    """

    records: list[Record] = field(default_factory=list)
    classes: list[tuple[str, int | None]] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    companions: list[Path] = field(default_factory=list)
    strays: int = 0

    def error(self, kind: str, file: Path, message: str) -> None:
        self.problems.append(Problem("error", kind, str(file), message))

    def warning(self, kind: str, file: Path, message: str) -> None:
        self.problems.append(Problem("warning", kind, str(file), message))

    @contextmanager
    def reading(self, file: Path, place: str = "", record: Record | None = None) -> Iterator[None]:
        """List a fault inside as an error, and go on after the block."""
        try:
            yield
        except Unreadable as fault:
            self.error(fault.kind, file, f"{place}: {fault}" if place else str(fault))
            if record:
                record.broken = True

    @contextmanager
    def shape(self, record: Record, place: str) -> Iterator[None]:
        """As ``reading``, for one of ``record``'s shapes, which is counted if it fails."""
        try:
            yield
        except Unreadable as fault:
            self.error(fault.kind, record.source, f"{place}: {fault}")
            record.broken, record.faults = True, record.faults + 1

    @contextmanager
    def entry(self, file: Path, place: str) -> Iterator[None]:
        """As ``shape``, while its record is not yet known."""
        try:
            yield
        except Unreadable as fault:
            self.error(fault.kind, file, f"{place}: {fault}")
            self.strays += 1
