"""Lines of numbers with a box in pixels: MOT's for a sequence, and VisDrone's for an image."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ....utils.errors import Unreadable
from ...classes import VOID, class_key, read_class_file
from ...text import is_number, number, show
from ..records import Annotations, Record, Shape
from .rows import SAMPLE, split_rows, words_of
from .source import Source

_VISDRONE = (
    "pedestrian", "people", "bicycle", "car", "van", "truck", "tricycle", "awning-tricycle", "bus",
    "motor",
)  # fmt: skip
_VISDRONE_OTHERS = 11
_MOT = (
    "pedestrian", "person on vehicle", "car", "bicycle", "motorbike", "non motorized vehicle",
    "static person", "distractor", "occluder", "occluder on the ground", "occluder full",
    "reflection", "crowd",
)  # fmt: skip
Row = list[float]


def _sample(source: Source) -> Iterator[Row]:
    for _, line in source.lines[:SAMPLE]:
        if len(words := words_of(line)) > 5 and all(map(is_number, words)):
            yield [number(word, "") for word in words]


def _is_visdrone(row: Row) -> bool:
    """``left, top, width, height, score, class, truncation, occlusion``."""
    flags_fit = len(row) == 8 and 0 <= row[4] <= 1 and {*row[6:]} <= {-1, 0, 1, 2}
    return flags_fit and row[5] % 1 == 0 and max(row[1:4]) > 2


def _is_mot(row: Row, named_so: bool) -> bool:
    """``frame, track, left, top, width, height, score``, then a class and more, or a 3D place."""
    if len(row) > 10 or row[0] % 1 or row[1] % 1 or max(row[2:6]) <= 2:
        return False
    scored = len(row) in (7, 9, 10) and (row[1] == -1 or abs(row[6]) <= 1)
    return named_so or (scored and (len(row) != 9 or abs(row[8]) <= 1))


def owns_visdrone(source: Source) -> bool:
    return any(map(_is_visdrone, _sample(source)))


def owns_mot(source: Source) -> bool:
    path = source.path
    if source.context.inventory.listing(path.parent).images_with_stem(path.stem):
        return False
    return any(_is_mot(row, path.stem.lower() == "gt") for row in _sample(source))


def _rows(source: Source, found: Annotations) -> Iterator[tuple[str, str, list[str]]]:
    """Each line's place, text and words, below any title."""
    started = False
    for line_number, line, words in split_rows(source):
        if started := started or sum(map(is_number, words)) > 3:
            yield f"line {line_number}", line, words
        else:
            found.warning("title", source.path, f"line {line_number} was taken for a title.")


def _names(source: Source, found: Annotations, usual: Sequence[str]) -> Sequence[str]:
    """Of the classes from 1: CVAT's ``labels.txt``, else ``--classes``, else the benchmark's."""
    context = source.context
    names: Sequence[str] = [n for n in context.classes or [] if not n.lower().startswith("ignore")]
    if lists := context.inventory.listing(source.path.parent).files_named("labels.txt"):
        names = read_class_file(lists[0], context.encoding)
        found.companions.append(lists[0])
    elif not names or set(map(class_key, names)) - {"others"} == set(usual):
        names = [*usual, *(name for name in names if class_key(name) == "others")]
        if not context.classes and (key := ("assumed", usual)) not in context.cache:
            context.cache[key] = True
            message = f"names no classes, so class 1 is {show(usual[0])} and so on, as in its"
            found.warning("no class names", source.path, f"{message} benchmark. Or pass --classes.")
    found.classes = [(name, None) for name in names]
    return names


def _box(row: Row, names: Sequence[str], place: str, ignored: bool) -> Shape:
    """``row`` starts at the box. A score of 0 marks a region that the benchmarks ignore."""
    x, y, width, height, score, index = row[:6]
    if not (ignored or score == 0 or index in range(1, len(names) + 1)):
        message = f"class {index:g} has no name. Name the classes from 1 with --classes FILE."
        raise Unreadable(message, "unknown class")
    label = VOID if ignored or score == 0 else names[int(index) - 1]
    return Shape("box", label, [(x, y), (x + width, y + height)], place, bbox=(x, y, width, height))


def _visdrone_box(row: Row, names: Sequence[str], place: str) -> Shape:
    return _box(row, names, place, row[5] == 0 or row[5] == _VISDRONE_OTHERS > len(names))


def read_visdrone(source: Source, found: Annotations) -> None:
    found.records.append(record := Record(source.path, [source.path.stem]))
    names = _names(source, found, _VISDRONE)
    for place, line, words in _rows(source, found):
        with found.shape(record, place):
            if len(words) != 8:
                raise Unreadable(f"{show(line)} is not VisDrone's eight numbers.", "bad value")
            record.shapes.append(_visdrone_box([number(w, "a value") for w in words], names, place))


def read_mot(source: Source, found: Annotations) -> None:
    sample = list(_sample(source))
    by_drone = all(_is_visdrone(row[2:]) and min(row[7:]) >= 0 for row in sample)
    has_classes = by_drone or any(len(row) in (8, 9) and row[7] > 0 for row in sample)
    usual = _VISDRONE if by_drone else _MOT
    names = _names(source, found, usual) if has_classes else [source.only_class(found)]
    frames, width = dict[int, Record](), max(map(len, sample))
    for place, line, words in _rows(source, found):
        with found.entry(source.path, place):
            frame = int(number(words[0], "the frame"))
            record = frames.setdefault(frame, Record(source.path, [f"{frame:06d}"]))
            with found.shape(record, place):
                row = [number(word, "a value") for word in words[2:]]
                if len(words) != width:
                    message = f"{show(line)} does not have {width} values, as other lines do."
                    raise Unreadable(f"{message} Correct it.", "bad value")
                row = row if has_classes else [*row[:4], *(row[4:5] or [1]), 1]
                shape = _visdrone_box(row, names, place) if by_drone else None
                record.shapes.append(shape or _box(row, names, place, False))
    image_of = _frame_images(source, found, min(frames, default=1))
    for frame, record in frames.items():
        if image := image_of(frame):
            record.names, record.image = [str(image)], image
    found.records += frames.values()


def _frame_images(source: Source, found: Annotations, first: int) -> Callable[[int], Path | None]:
    """By the numbers that end the images' names; without those, by their order, as in CVAT."""
    path, context = source.path, source.context
    starts = [context.images] if context.images else [path.parent.parent, path.parent]
    sequence = path.parent.parent.name if path.parent.name in ("gt", "det") else path.stem
    routes = [["img1"], [sequence, "img1"], ["sequences", sequence], [sequence], ["images"], []]
    folders = (
        f for r in routes for start in starts for f in context.inventory.folders_at(start, r)
    )
    listing = next((x for x in map(context.inventory.listing, folders) if x.images_by_stem), None)
    images = [listing.images_with_stem(s)[0] for s in listing.images_by_stem] if listing else []
    ends = {int(m[0]): image for image in images if (m := re.search(r"\d{1,9}$", image.stem))}
    if len(ends) < len(images) or (0 in ends and first > 0):
        message = f"its frames were taken to count from 1, at {ends.get(0, images[0]).name}."
        found.warning("image name", path, message)
        shifted = {n + 1: image for n, image in ends.items()}
        ends = shifted if len(ends) == len(images) else dict(enumerate(images, 1))
    return ends.get
