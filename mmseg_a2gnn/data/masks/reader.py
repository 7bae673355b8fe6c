"""The one reader of people's masks, for ``--masks``, ``a2gnn import`` and ``a2gnn eval``."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ...structures import IGNORE, Instance, Sample
from ...structures.boxes import box_window, corners, covered
from ...structures.instances import instances_in
from ...utils.console import say
from ...utils.constants import MAX_CLASSES
from ...utils.errors import Unreadable
from ..annotations.outlines import read_objects
from ..annotations.records import Annotations
from ..classes import VOID, class_key
from ..images.reading import ImageInfo, check_map_size, image_frame
from ..text import show
from .discovery import MaskFile, find_masks
from .drawn import DrawnMask, ImageMasks
from .label_maps import read_label_map, read_object_map

_VOID_NAMES = (VOID, "ignore", "ignored", "void")  # where no class of the data has that name


class MaskReader:
    """Finds the masks in some files and folders, and reads them image by image.

    Args:
        classes: The data set's, background first.
        photos: Its images, which may lie among the masks.
        more_classes: A class that ``classes`` lacks is added to ``self.classes``, and is no fault.

    Attributes:
        files: One for each image that the files speak of.
        found: The faults of single files.
        readings: How the masks were read so far, in words, with the number of images for each way.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        classes: Sequence[str],
        photos: Iterable[Path] = (),
        encoding: str | None = None,
        more_classes: bool = False,
    ) -> None:
        self.classes, self.found, self.readings = list(classes), Annotations(), Counter[str]()
        self.files = find_masks(paths, self.classes, photos, encoding, self.found)
        self._labels = {class_key(name): label for label, name in enumerate(classes)}
        self._more_classes = more_classes

    def read(
        self, file: MaskFile, sample: Sample, exif: str | None = None, as_edited: bool = False
    ) -> ImageMasks:
        """Raises ``Unreadable``. The sample's weak labels settle what a file leaves open.

        Args:
            exif: As ``--exif``. Without it, shapes are upright unless their stated size differs.
            as_edited: Keep an editor's shapes apart, and fill them as the editor shows them.
        """
        if file.legend:
            return self._label_map(file, sample)
        record, size = file.record, (sample.height, sample.width)
        info, as_edited = ImageInfo(*size[::-1], 1, ""), as_edited and file.from_editor
        if (exif or record.size == size != size[::-1]) and sample.path.is_file():
            info = image_frame(sample.path, *size[::-1])
        masks = ImageMasks()
        for each in read_objects(record, info, exif or "applied", self.found, as_edited):
            shape, bbox = each.shape, None
            if each.mask is None:
                if as_edited:
                    raise Unreadable(f"{shape.place} is a {shape.kind}. Make it a polygon.")
                if shape.kind != "box" or not each.points:
                    continue
                x0, y0, x1, y1 = each.box.tolist()
                bbox = x0, y0, x1 - x0, y1 - y0
            elif not each.mask.area:
                message = f"{shape.place}: its mask has no pixel in the image; it was left out."
                self.found.warning("empty mask", record.source, message)
            label = IGNORE if shape.crowd else self._label(shape.name, shape.place)
            region = each.mask or Instance.at(box_window(each.box, size))
            group = shape.group if file.from_editor else None
            masks.shapes.append(
                DrawnMask(label, region, shape.place, group, not file.from_editor, bbox)
            )
        self.readings[f"as {file.format} outlines, by their class names"] += 1
        return masks

    def say_readings(self) -> None:
        for how, count in self.readings.items():
            say(f"The masks of {count} images were read {how}.")

    def _label(self, name: str, place: str) -> int:
        if (key := class_key(name)) in self._labels:
            return self._labels[key]
        if key in _VOID_NAMES:
            return IGNORE
        if not self._more_classes or len(self.classes) > MAX_CLASSES:
            raise Unreadable(
                f"{place}: {show(name)} is not among the data's classes. Correct it, or list it "
                "with --classes when you label.",
                "unknown class",
            )
        self.classes.append(name)
        return self._labels.setdefault(key, len(self.classes) - 1)

    def _label_map(self, file: MaskFile, sample: Sample) -> ImageMasks:
        legend = file.legend
        assert legend
        named = {class_key(self.classes[label]) for label in sample.labels}
        found = read_label_map(
            file.record.source,
            legend,
            lambda value: self._label(legend.names[value], f"value {value} in {legend.source}"),
            [value for value, name in legend.names.items() if class_key(name) in named],
        )
        check_map_size(labels := found.values, sample)
        how = found.how
        if labels.dtype == bool:
            if how.endswith("white") and labels.any() and self._white_is_void(sample):
                labels, how = labels * np.uint8(IGNORE), "with white as ignored, as in the others"
            else:
                labels, how = self._one_object_class(labels, how, sample)
        self.readings[how] += 1
        masks = ImageMasks(labels=labels)
        if file.objects:
            try:
                check_map_size(numbers := read_object_map(file.objects), sample)
            except Unreadable as fault:
                raise Unreadable(f"{file.objects} {fault}", fault.kind) from fault
            for number, region in instances_in(numbers).items():
                inside = labels[region.window]
                label = np.bincount(inside[region.pixels], minlength=256)[1:IGNORE].argmax() + 1
                if (region := region.where(inside == label)).area:
                    masks.shapes.append(DrawnMask(int(label), region, f"object {number}"))
        return masks

    def _white_is_void(self, sample: Sample) -> bool:
        """Many data sets paint their one class white, which in others is the value to ignore."""
        has_classes, has_both = self._other_maps
        return has_both or (has_classes and len(self.classes) > 2 and len(sample.labels) != 1)

    @cached_property
    def _other_maps(self) -> tuple[bool, bool]:
        """Whether any map has classes, and whether any has ignored pixels beside them."""
        has_classes, maps = False, [file for file in self.files if file.legend]
        for file in maps if len(maps) > 1 else []:
            assert file.legend
            try:
                values = read_label_map(file.record.source, file.legend, lambda v: min(v, 1)).values
            except Unreadable:  # it is reported when it is read
                continue
            if values.dtype != bool and (values == 1).any():
                if (values == IGNORE).any():
                    return True, True
                has_classes = True
        return has_classes, False

    def _one_object_class(
        self, mask: np.ndarray, how: str, sample: Sample
    ) -> tuple[np.ndarray, str]:
        named = [1] if len(self.classes) == 2 else sample.labels
        mask, inverted = object_of(mask, sample)
        if how.endswith("white"):
            how += f", with {'black' if inverted else 'white'} as the object"
        return as_class(mask, named, sample), how


def object_of(mask: np.ndarray, sample: Sample) -> tuple[np.ndarray, bool]:
    """A ``(H, W)`` bool mask, inverted if it is set outside the boxes, and whether it was."""
    if sample.boxes and mask[[0, -1]].any():
        inside = covered(corners(sample.boxes), mask.shape)
        if not inside.all() and mask[~inside].mean() > max(0.9, mask[inside].mean()):
            return ~mask, True
    return mask, False


def as_class(mask: np.ndarray, named: Sequence[int], sample: Sample) -> np.ndarray:
    """uint8 labels from a bool mask of an object of the one class in ``named``."""
    if len(named) != 1 and mask.any():
        raise Unreadable(
            f"has one colour for all objects, but {sample.id} has {len(named)} classes, so white "
            "could be any. Save each pixel as its class's line in classes.txt, from 0.",
            "unknown value",
        )
    return mask * np.uint8(named[0] if named else 0)
