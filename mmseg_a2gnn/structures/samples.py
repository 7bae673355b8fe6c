"""Images on disk with their weak labels, as the readers give them."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .boxes import Box
from .instances import Instance


@dataclass
class Stroke:
    """An open line through ``points`` ``(K, 2)``, as x and y. A click is a stroke of one point."""

    label: int
    points: np.ndarray


@dataclass
class GivenObject:
    """One object's mask, as a person drew it.

    Attributes:
        rle: COCO's compressed runs, at the image's full size.
        box: The index of its box in the sample, if it has one.
        place: Where it stands in its file, for messages.
        teaches: The stages may learn from it.
    """

    label: int
    rle: dict[str, Any]
    box: int | None = None
    place: str = ""
    teaches: bool = True

    @property
    def region(self) -> Instance:
        return Instance.from_rle(self.rle)


@dataclass
class GivenMasks:
    """The masks that a person drew of one image. What they leave out is background.

    Attributes:
        void: The pixels to ignore, as ``GivenObject.rle``.
        undrawn: Where objects lie that have no mask. Nothing is known of those regions' other
            pixels.
        class_map: They came as one map of classes, in which every pixel is meant.
        unsure: The pixels of a class map that may be either of two objects'.
        source: Their file.
    """

    objects: list[GivenObject]
    void: dict[str, Any]
    undrawn: list[Box] = field(default_factory=list)
    class_map: bool = False
    unsure: dict[str, Any] | None = None
    source: str = ""


@dataclass
class Sample:
    """One image on disk and its weak labels, at full size.

    Attributes:
        crowds: Regions to ignore. One of label 0 is void: it belongs to no class.
        painted: The pixels of its scribble maps and brushes: a label, and COCO's compressed runs.
        scribble: The one map whose values ``painted`` are, if there is such a map.
        unusual: The stock loaders would read the image otherwise than ``read_image``, or fail.
        split: The split that its annotations put it in, if they do, as they spell it.
        given: Its masks from ``--masks``.
        stretch: The rule that scales it if it is deep. Its output folder decides that.
    """

    id: str
    path: Path
    width: int
    height: int
    file_name: str = ""
    image_id: int | str | None = None
    digest: str = ""
    boxes: list[Box] = field(default_factory=list)
    crowds: list[Box] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    tags: set[int] = field(default_factory=set)
    painted: list[tuple[int, dict[str, Any]]] = field(default_factory=list)
    scribble: Path | None = None
    saliency: Path | None = None
    unusual: bool = False
    split: str = ""
    given: GivenMasks | None = None
    stretch: str = "robust"

    @property
    def labels(self) -> list[int]:
        """The object classes that are named for this image, in order."""
        named = {b.label for b in self.boxes} | {s.label for s in self.strokes} | self.tags
        return sorted(named - {0})

    @property
    def clicks(self) -> list[tuple[int, int, int]]:
        """The label, row and column of each click on an object."""
        spots = [(s.label, *s.points[0]) for s in self.strokes if s.label and len(s.points) == 1]
        return [
            (label, min(max(int(y), 0), self.height - 1), min(max(int(x), 0), self.width - 1))
            for label, x, y in spots
        ]


@dataclass
class Problem:
    """Something wrong with the input. An ``error`` stops the run or drops its image."""

    severity: str
    kind: str
    file: str
    message: str

    def __str__(self) -> str:
        return f"{self.file}: {self.message}"


@dataclass
class ParseStats:
    """What became of everything in an export.

    Attributes:
        counts: For files, shapes and images: how many were ``used``, and how many had each reason.
        left_out: The reason for each file that was not used.
    """

    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)


@dataclass
class WeakDataset:
    """What was read. ``classes`` starts with background; ``category_ids`` are COCO's, by label.

    ``origin`` is ``InputOptions.recorded``, by which it can be read again.
    """

    classes: list[str]
    category_ids: dict[int, int]
    samples: list[Sample]
    supervision: str = "box"
    problems: list[Problem] = field(default_factory=list)
    stats: ParseStats = field(default_factory=ParseStats)
    origin: dict[str, Any] = field(default_factory=dict)
