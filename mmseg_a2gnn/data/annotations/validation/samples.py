"""Checking an image's records against it, and making a sample of them."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....structures import Box, InputOptions, Problem, Sample, Stroke
from ....utils.constants import MAX_BOXES, MAX_ID_BYTES
from ....utils.errors import Unreadable
from ....utils.files import absolute
from ...classes import VOID
from ...images.reading import ImageInfo, check_map_size, read_saliency
from ...text import show
from ..formats.shapes import bounds
from ..geometry import clip_box, drawn_on_stored_pixels, objects, upright_points
from ..outlines import outline_mask
from ..records import Annotations, Point, Record, Shape
from .class_list import ClassList
from .class_numbers import Numbering
from .parse_stats import USED, ShapeOutcomes
from .problems import errors_of
from .record_assignment import AnnotatedImage
from .scribbles import Scribbles, joined


class Rules(NamedTuple):
    """What holds for all images of a data set."""

    classes: ClassList
    numbering: Numbering
    supervision: str
    options: InputOptions
    scribbles: Mapping[Path, Scribbles]


class Built(NamedTuple):
    """An image's sample, unless it has errors, and what became of it and of its shapes."""

    sample: Sample | None
    outcome: str
    shapes: ShapeOutcomes
    problems: list[Problem]


def build_sample(
    image_id: str,
    image: AnnotatedImage,
    info: ImageInfo | Unreadable,
    rules: Rules,
) -> Built:
    (path, file_name, *_), records, found = image.match, image.records, Annotations()
    lost: ShapeOutcomes = {id(record): "on an image with errors" for record in records}
    if isinstance(info, Unreadable):
        found.error(info.kind, path, str(info))
        return Built(None, "not decodable", lost, found.problems)
    size, number = (info.width, info.height), records[0].image_id
    sample = Sample(image_id, path, *size, file_name, number, info.digest, unusual=info.unusual)
    if (length := len(os.fsencode(image_id))) > MAX_ID_BYTES:
        message = f"its id has {length} bytes, and its mask's files are named after it."
        found.error("over a limit", path, f"{message} Shorten its name to {MAX_ID_BYTES}.")
    if info.note:
        stock = (
            " The stock training loader would read it otherwise, or not at all; under "
            "A2GNNPseudoLabelHook it is loaded as here."
        )
        found.warning("unusual image", path, info.note + stock * info.unusual)
    builder = _Builder(sample, info, *rules, found)
    shapes: ShapeOutcomes = {id(record): builder.add(record) for record in records}
    maps = [record.scribble for record in records if record.scribble]
    if any(path not in rules.scribbles for path in maps):  # its error has been listed
        return Built(None, "with errors in their annotations", lost, found.problems)
    if len(maps) == 1 and rules.scribbles[maps[0]].literal and not builder.has_brushes:
        sample.scribble = maps[0]
    elif sample.painted:
        _join_marks(sample, maps, found)
    sample.tags |= {label for label, _ in sample.painted}
    if rules.options.saliency:
        _add_saliency(sample, absolute(rules.options.saliency), found)
    if image.broken or any(record.broken for record in records) or errors_of(found.problems):
        return Built(None, "with errors in their annotations", lost, found.problems)
    return Built(sample, USED, shapes, found.problems)


def _join_marks(sample: Sample, maps: list[Path], found: Annotations) -> None:
    sample.painted, disputed = joined(sample.painted, (sample.height, sample.width))
    if len(maps) > 1:
        message = f"{maps[0]} is of the same image, {sample.id}, so their marks were joined."
        found.warning("several maps", maps[-1], message)
    if disputed:
        message = f"{disputed} pixels are marked with two classes, and were left unlabelled."
        found.warning("marks overlap", sample.path, message)


def _add_saliency(sample: Sample, folder: Path, found: Annotations) -> None:
    # Images that share a stem may have their maps in folders that mirror their own.
    mirrored, path = (folder / sample.file_name).with_suffix(".png"), folder / f"{sample.id}.png"
    sample.saliency = mirrored if not os.path.exists(path) and os.path.exists(mirrored) else path
    with found.reading(sample.saliency):
        check_map_size(read_saliency(sample.saliency), sample)


@dataclass
class _Builder:
    """Adds records' labels to ``sample``, and their faults to ``found``."""

    sample: Sample
    info: ImageInfo
    classes: ClassList
    numbering: Numbering
    supervision: str
    options: InputOptions
    scribbles: Mapping[Path, Scribbles]
    found: Annotations
    has_brushes: bool = False

    def add(self, record: Record) -> Counter[str]:
        """Returns how many shapes were used, and how many left out for each reason."""
        sample, info, outcomes = self.sample, self.info, Counter[str]()
        with self.found.reading(record.source):
            if len(record.shapes) > MAX_BOXES:
                raise Unreadable(
                    f"{sample.id} has {len(record.shapes):,} shapes; the limit is {MAX_BOXES:,}. "
                    "Cut it into tiles.",
                    "over a limit",
                )
            if record.scribble:
                self._scribble(record)
            if self.supervision != "tag":
                _check_not_fractions(record, info, self.supervision)
            stored = self.supervision != "tag" and drawn_on_stored_pixels(
                record, info, self.options.exif, self.found
            )
            for parts in objects(record.shapes):
                shape = parts[0]
                if len(parts) > 1:
                    shape = replace(shape, points=[p for part in parts for p in part.points])
                with self.found.reading(record.source, shape.place):
                    points = upright_points(shape, record, info, stored)
                    outcomes[self._shape(record, shape, points)] += len(parts)
                    if self.supervision == "scribble":
                        self._brushes(record, parts, stored)
        return outcomes

    def _shape(self, record: Record, shape: Shape, points: list[Point]) -> str:
        if not shape.serves(self.supervision):
            message = f"a {shape.kind} is no {self.supervision}; it was left out."
            self._warn("unused shape", record, shape, message)
            return "of another kind"
        if self.supervision == "tag":
            self.sample.tags.add(self._label(shape))
        elif not points:
            self._warn("empty shape", record, shape, "has no points; it was left out.")
            return "without area"
        elif self.supervision == "box":
            return self._box(record, shape, points)
        elif shape.kind != "point" and _is_outside(points, self.info):
            self._warn("empty shape", record, shape, "lies outside its image; it was left out.")
            return "without area"
        elif shape.kind != "mask":
            self._stroke(record, shape, points)
        return USED

    def _warn(self, kind: str, record: Record, shape: Shape, message: str) -> None:
        self.found.warning(kind, record.source, f"{shape.place} ({show(shape.name)}): {message}")

    def _label(self, shape: Shape) -> int:
        label = self.classes.label(shape.name)
        if label is None and shape.is_index:
            label = self.numbering.label(int(shape.name))
        if label is None or label not in range(len(self.classes.names)):
            raise Unreadable(
                f"the class {show(shape.name)} is not among the {len(self.classes.names) - 1} "
                "classes. Correct it, or list it with --classes.",
                "unknown class",
            )
        return label

    def _box(self, record: Record, shape: Shape, points: list[Point]) -> str:
        sample, void, whole = self.sample, shape.name == VOID, bounds(points)
        label, box = 0 if void else self._label(shape), clip_box(whole, sample.width, sample.height)
        if label == 0 and not void:
            self._warn("unused shape", record, shape, "background needs no box; it was left out.")
            return "of the background"
        if box is None:
            self._warn("empty box", record, shape, "has no area in the image; it was left out.")
            return "without area"
        if shape.kind != "box":
            self._warn(shape.kind, record, shape, "only the box round it is used.")
        elif shape.points[0] != bounds(shape.points)[:2]:
            self._warn("swapped corners", record, shape, "its corners were put in order.")
        if max(abs(a - b) for a, b in zip(box, whole, strict=True)) > 0.05:
            self._warn("box outside", record, shape, "reaches outside the image; it was clipped.")
        x0, y0, x1, y1 = box
        bbox = (round(x0, 6), round(y0, 6), round(x1 - x0, 6), round(y1 - y0, 6))
        if shape.bbox and [(x0, y0), (x1, y1)] == shape.points:
            bbox = shape.bbox
        (sample.crowds if shape.crowd or void else sample.boxes).append(Box(label, bbox, shape.id))
        return USED

    def _stroke(self, record: Record, shape: Shape, points: list[Point]) -> None:
        sample, label, size = self.sample, self._label(shape), (self.info.width, self.info.height)
        if shape.kind != "point":  # ScribbleSup's run off the edge
            sample.strokes.append(Stroke(label, np.clip(points, 0, np.subtract(size, 1))))
            return
        for x, y in points:
            if not (0 <= x <= size[0] and 0 <= y <= size[1]):
                raise Unreadable(
                    f"the click at ({x:g}, {y:g}) is outside {sample.id}, which is "
                    f"{size[0]}x{size[1]}. Move or remove it.",
                    "click outside",
                )
            sample.strokes.append(Stroke(label, np.array([[x, y]])))

    def _brushes(self, record: Record, parts: list[Shape], stored: bool) -> None:
        if brushes := [part for part in parts if part.kind == "mask" and part.serves("scribble")]:
            mask, size = outline_mask(brushes, record, self.info, stored), self.info
            rle, self.has_brushes = mask.to_rle((size.height, size.width)), True
            self.sample.painted.append((self._label(brushes[0]), rle))

    def _scribble(self, record: Record) -> None:
        if scribbles := self.scribbles.get(record.source):
            check_map_size(np.broadcast_to(0, scribbles.shape), self.sample)
            self.sample.painted += scribbles.painted


def _is_outside(points: list[Point], info: ImageInfo) -> bool:
    x0, y0, x1, y1 = bounds(points)
    return x1 < 0 or y1 < 0 or x0 > info.width or y0 > info.height


def _check_not_fractions(record: Record, info: ImageInfo, supervision: str) -> None:
    values = [value for shape in record.shapes for point in shape.points for value in point]
    if record.units != "pixels" or min(info.width, info.height) < 8 or any(v > 1.5 for v in values):
        return
    boxes = [bounds(shape.points) for shape in record.shapes if shape.points]
    tiny = any(0 < x1 - x0 < 1 and 0 < y1 - y0 < 1 for x0, y0, x1, y1 in boxes)
    # A click may well be at the first pixel's centre or corner.
    if tiny if supervision == "box" else any(value % 0.5 for value in values):
        raise Unreadable(
            f"the shapes of {show(record.names[0])} all lie in its first pixel, so they seem to be "
            "fractions of the image. This file holds pixels: multiply them by the image's size.",
            "two readings",
        )
