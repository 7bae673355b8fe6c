"""One image's masks as pixels, not yet paired with its weak labels."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...structures import IGNORE, Box, Drawn, Sample
from ...structures.boxes import box_window
from ...structures.rle import decode
from ...utils.errors import Unreadable
from ..annotations.outlines import read_objects
from ..annotations.records import Annotations, Record
from ..classes import VOID, class_key
from ..images.reading import check_map_size, probe_image, read_scribble
from ..text import show
from .discovery import MaskSource
from .painting import fills_its_box, rle_of


@dataclass
class Draft:
    """The masks of one image.

    Attributes:
        void: ``(H, W)`` bool, the pixels that are to be ignored.
        objects: Those that the file tells apart.
        rest: ``(H, W)`` uint8 labels of a class map's other pixels; None if it is no class map.
        boxes: The objects that the file has only a box for.
    """

    void: np.ndarray
    objects: list[Drawn] = field(default_factory=list)
    rest: np.ndarray | None = None
    boxes: list[Box] = field(default_factory=list)


def _label(name: str, classes: list[str], place: str) -> int:
    if class_key(name) not in (keys := list(map(class_key, classes))):
        raise Unreadable(
            f"{place}: the class {show(name)} is not among DATA's. Correct it, or list it with "
            "--classes.",
            "unknown class",
        )
    return keys.index(class_key(name))


def from_outlines(
    record: Record, sample: Sample, classes: list[str], exif: str, is_data: bool, found: Annotations
) -> Draft:
    """``is_data`` says that the file is DATA too, where many tools write a box as a polygon."""
    info, shape = probe_image(sample.path), (sample.height, sample.width)
    draft, erased = Draft(np.zeros(shape, bool)), np.zeros(shape, bool)
    for each in read_objects(record, info, exif, found):
        first = each.shape
        if not (each.mask or (first.kind == "box" and first.points)):
            continue
        label = IGNORE if first.name == VOID else _label(first.name, classes, first.place)
        mask = each.mask.crop(np.s_[0 : shape[0], 0 : shape[1]]) if each.mask else None
        if mask is not None and not mask.any():
            message = f"{first.place}: its mask has no pixel in the image; it was left out."
            found.warning("empty mask", record.source, message)
        if first.crowd or label in (0, IGNORE):
            if mask is None:
                mask = np.zeros(shape, bool)
                corners = each.box
                mask[box_window(corners, shape)] = True
            (erased if label == 0 else draft.void)[mask] = True
        elif mask is not None and mask.any() and not (is_data and fills_its_box(mask, 1.0)):
            draft.objects.append(Drawn(label, rle_of(mask), place=first.place))
        elif first.points:
            x0, y0, x1, y1 = each.box.tolist()
            draft.boxes.append(Box(label, (x0, y0, x1 - x0, y1 - y0)))
    for drawn in draft.objects if erased.any() else []:  # a shape named background cuts a hole
        if (left := decode(drawn.rle) & ~erased).any():  # unless the object lies on top of it
            drawn.rle = rle_of(left)
    return draft


def is_black_and_white(path: Path) -> bool:
    try:
        return bool(np.isin(read_scribble(path), (0, 255)).all())
    except Unreadable:
        return True  # it is reported when it is read, and says nothing of the others


def from_class_map(
    path: Path, sample: Sample, classes: list[str], source: MaskSource, white_is_object: bool
) -> Draft:
    values = read_scribble(path)
    check_map_size(values, sample)
    labels = np.zeros(values.shape, np.uint8)
    for value in np.unique(values).tolist():
        if value == IGNORE:
            label = _only_class(sample, classes) if white_is_object else IGNORE
        elif 0 <= value < len(source.names):
            label = _label(source.names[value], classes, f"value {value}")
        else:
            raise Unreadable(
                f"has the value {value}, but classes run from 0 to {len(source.names) - 1}, and "
                "255 is ignored. Save each pixel as its class's line in classes.txt, from 0.",
                "unknown value",
            )
        labels[values == value] = label
    draft = Draft(labels == IGNORE, rest=labels)
    labels[draft.void] = 0
    if source.objects and (twin := source.objects / path.name).is_file():
        try:
            check_map_size(numbers := read_scribble(twin), sample)
        except Unreadable as fault:
            raise Unreadable(f"{twin} {fault}", fault.kind) from fault
        for number in sorted(set(np.unique(numbers[labels > 0]).tolist()) - {0, IGNORE}):
            label = int(np.bincount(labels[(numbers == number) & (labels > 0)]).argmax())
            mask = (numbers == number) & (labels == label)
            draft.objects.append(Drawn(label, rle_of(mask), place=f"object {number}"))
            labels[mask] = 0
    return draft


def _only_class(sample: Sample, classes: list[str]) -> int:
    if len(classes) == 2:
        return 1
    if len(sample.labels) != 1:
        raise Unreadable(
            f"is black and white, but {sample.id} has {len(sample.labels)} classes, so white could "
            "be any. Save each pixel as its class's line in classes.txt, from 0.",
            "unknown value",
        )
    return sample.labels[0]
