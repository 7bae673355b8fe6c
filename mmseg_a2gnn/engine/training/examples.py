"""The images to train and validate on, each with the folder's masks and with any human ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...data.images.probing import probe_images
from ...data.images.reading import ImageInfo
from ...export.splits import roles_of, splits_of
from ...output.folder import OutputFolder
from ...output.records import Entry, Manifest, as_boxes, entry_objects
from ...output.states import TRUSTED, image_state, object_states
from ...output.summary import crowd_masks
from ...structures import IGNORE, Box
from ...structures.boxes import Window, corners, covered
from ...structures.instances import instances_in
from ...structures.rle import Rle
from ...utils.console import warn
from ...utils.errors import InputError

_SPECK = 16  # pixels; a smaller piece of a class is not taken for an object


@dataclass
class Shape:
    """One object, in its image's pixels.

    Attributes:
        rle: None where the labels tell no objects apart.
        ignored: A crowd, or among human masks an object that has none.
    """

    box: Box
    rle: Rle | None = None
    ignored: bool = False


@dataclass
class Masks:
    """``read_labels`` gives the ``(H, W)`` uint8 classes of the whole image."""

    shapes: list[Shape]
    read_labels: Callable[[], np.ndarray]


@dataclass(eq=False)
class Example:
    """An image, or the part of it that ``window`` names.

    Attributes:
        role: ``train``, ``val`` or ``test`` by the user's splits, or empty if that is not clear.
        labels: What a model learns from.
        truth: The masks that a person drew or checked.
    """

    id: str
    path: Path
    info: ImageInfo
    window: Window
    role: str
    labels: Masks
    truth: Masks | None = None

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.window
        return rows.stop - rows.start, columns.stop - columns.start

    @property
    def objects(self) -> list[Box]:
        """Those whose centres lie in the window, in the whole image's pixels."""
        rows, columns = self.window
        return [
            shape.box
            for shape in self.labels.shapes
            for x, y, width, height in [shape.box.bbox]
            if columns.start <= x + width / 2 < columns.stop
            and rows.start <= y + height / 2 < rows.stop
            and not shape.ignored
        ]


def whole(info: ImageInfo) -> Window:
    return slice(0, info.height), slice(0, info.width)


def read_examples(folder: OutputFolder, manifest: Manifest) -> list[Example]:
    """All of a folder's images. Refuses a photo that is gone, or is not the one labelled."""
    entries = [folder.entry(image) for image in manifest["images"]]
    infos = probe_images([Path(entry["path"]) for entry in entries], remember=True)
    splits = splits_of(entries)
    roles, examples, edited = roles_of(set(splits.values())), [], []
    for entry, info in zip(entries, infos, strict=True):
        name, path = entry["id"], Path(entry["path"])
        remedy = f"Run `a2gnn label` into {folder.path} again, on the images as they are now."
        if not isinstance(info, ImageInfo):
            raise InputError(f"{path}: {info} {remedy}")
        same_size = (info.width, info.height) == (entry["width"], entry["height"])
        if not same_size or entry.get("photo") not in (None, "", info.digest):
            raise InputError(f"{path} has changed since it was labelled. {remedy}")
        if folder.mask_state(name, entry) != "recorded":
            edited.append(name)
            if folder.read_mask(name).shape != (info.height, info.width):
                raise InputError(f"{folder.mask_path(name)} is not of its image's size.")
        labels = _labels_of(entry, partial(folder.read_mask, name))
        truth = _checked_part(entry, labels)
        examples.append(Example(name, path, info, whole(info), roles[splits[name]], labels, truth))
    if edited:
        warn(
            f"{len(edited)} masks, such as {folder.mask_path(edited[0])}, were edited after the "
            "last `a2gnn label`. Until you run that again, their objects' masks are the old ones, "
            "and they do not count as corrected."
        )
    return examples


def _labels_of(entry: Entry, read_labels: Callable[[], np.ndarray]) -> Masks:
    if objects := list(entry_objects(entry)):
        shapes = [Shape(as_boxes([box])[0], m["segmentation"]) for box, m in objects if m["area"]]
    elif entry["boxes"]:
        shapes = list(map(Shape, as_boxes(entry["boxes"])))
    else:  # the sizes of the objects must come from the mask
        regions = instances_in(read_labels())
        shapes = [
            Shape(Box(label, piece.bbox))
            for label in regions.keys() - {IGNORE}
            for piece in regions[label].pieces()
            if piece.area >= _SPECK
        ]
    shapes += [Shape(as_boxes([box])[0], m["segmentation"], True) for box, m in crowd_masks(entry)]
    return Masks(shapes, read_labels)


def _checked_part(entry: Entry, labels: Masks) -> Masks | None:
    """The masks that a person drew or approved. All of any other object's box is ignored."""
    if image_state(entry) in TRUSTED:
        return labels
    checked = [state in TRUSTED for _, mask, state in object_states(entry) if mask["area"]]
    if not any(checked):
        return None
    checked += [False] * (len(labels.shapes) - len(checked))  # the crowds
    pairs = zip(labels.shapes, checked, strict=True)
    shapes = [Shape(shape.box, shape.rle, not sure) for shape, sure in pairs]

    def read_labels() -> np.ndarray:
        values = labels.read_labels()
        unknown = covered(corners(s.box for s in shapes if s.ignored), values.shape)
        return np.where(unknown, np.uint8(IGNORE), values)

    return Masks(shapes, read_labels)
