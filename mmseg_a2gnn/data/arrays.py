"""Arrays that are passed from Python, checked as a file is checked."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..structures import IGNORE, Box, Sample, Stroke
from ..utils.constants import MAX_BOXES, MAX_CLASSES
from ..utils.errors import InputError
from .classes import BACKGROUND, class_key, given_classes
from .images.stretching import ROBUST, to_bytes


def as_array(value: Any, name: str) -> np.ndarray:
    """Numbers from a list, an array, a tensor on any device, or mmdet's boxes."""
    value = getattr(value, "tensor", value)
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        value = value.float() if value.is_floating_point() and value.element_size() < 4 else value
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name} is no array of numbers ({error}). Pass one.") from error
    if array.dtype.kind not in "buif":
        raise InputError(f"{name} holds {array.dtype}, not numbers. Pass an array of numbers.")
    return array


def checked_image(image: Any, stretch: str = ROBUST) -> np.ndarray:
    """``(H, W, 3)`` uint8 from grey, colour, or colour with a fourth band, which is left out.

    Deeper values are stretched as a file's are. Whole numbers from 0 to 255 in a wider type,
    as ``to_float32=True`` makes them, stay as they are.
    """
    if getattr(image, "mode", None) in ("P", "PA", "CMYK", "YCbCr", "LA"):  # Pillow's
        image = image.convert("RGB")
    image = as_array(image, "image")
    bands = image.shape[2] if image.ndim == 3 else 1
    channels_first = image.ndim == 3 and len(image) in (1, 3, 4) and bands > 4
    if image.ndim not in (2, 3) or bands not in (1, 3, 4) or not image.size:
        hint = ", with the channels last" * channels_first
        raise InputError(f"image has the shape {image.shape}. Pass (H, W) or (H, W, 3){hint}.")
    if image.ndim == 3:
        image = image[..., 0] if bands == 1 else image[..., :3]
    if image.dtype not in (np.uint8, np.uint16) and image.min() >= 0 and 1 < image.max() <= 255:
        whole = image.astype(np.uint8)
        image = whole if np.array_equal(whole, image) else image
    return to_bytes(image, stretch)[0]


def checked_boxes(
    boxes: Any, labels: Any, size: Sequence[int], first_label: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """``(N, 4)`` float x0, y0, x1, y1 clipped to the image, and ``(N,)`` int64 labels.

    Args:
        labels: One for each box, or one for all. None means ``first_label``.
        size: The image's height and width.
    """
    boxes = as_array(boxes, "boxes").astype(float)
    boxes = boxes.reshape(-1, 4) if boxes.shape == (4,) or not boxes.size else boxes
    if boxes.ndim != 2 or boxes.shape[1] != 4 or not np.isfinite(boxes).all():
        raise InputError(f"boxes has the shape {boxes.shape}. Pass (N, 4) finite x0, y0, x1, y1.")
    if len(boxes) > MAX_BOXES:
        raise InputError(f"There are over {MAX_BOXES:,} boxes. Cut the image into tiles.")
    refuse_fractions(boxes, size)
    inside = boxes.clip(0, [size[1], size[0]] * 2)
    for index in np.flatnonzero((inside[:, 2:] - inside[:, :2]).min(1) <= 1e-3):
        raise InputError(
            f"box {index}, {boxes[index].tolist()}, has no area in the image. Pass x0, y0, x1, y1."
        )
    labels = checked_labels(first_label if labels is None else labels, first_label)
    if labels.shape not in ((), (len(boxes),)):
        raise InputError(f"labels must be one number for each box, and there are {len(boxes)}.")
    return inside, np.broadcast_to(labels, len(boxes)).copy()


def refuse_fractions(boxes: np.ndarray, size: Sequence[int]) -> None:
    if len(boxes) and boxes.max() < 1.1 and min(size[:2]) > 2:
        raise InputError(
            "All boxes lie in the first pixel, so they seem to be fractions of the image. "
            "Multiply them by its width and height."
        )


def checked_labels(labels: Any, first: int) -> np.ndarray:
    """As int64, if they are object classes that are counted from ``first``."""
    labels = as_array(labels, "labels")
    if not np.isin(labels, np.arange(first, first + MAX_CLASSES)).all():
        hint = " 0 is the background, so add 1 to labels that start at 0." * (first and 0 in labels)
        raise InputError(
            f"labels must be whole numbers from {first} to {first + MAX_CLASSES - 1}.{hint}"
        )
    return labels.astype(np.int64)


def numbered(labels: Any, classes: Sequence[str] | None) -> tuple[Any, list[str]]:
    """``labels`` with each class name as its value, and the name of each value, if known.

    Without ``classes``, the names in ``labels`` are numbered in sorted order.
    """
    is_list = isinstance(labels, list | tuple) or getattr(labels, "ndim", 0) == 1
    items = list(labels) if is_list else [labels]
    named = {class_key(item): str(item) for item in items if isinstance(item, str)}
    objects = given_classes(classes) if classes else [named[key] for key in sorted(named)]
    names = [BACKGROUND, *(name for name in objects if class_key(name) != BACKGROUND)]
    if not named:
        return labels, names if classes else []
    values = {class_key(name): value for value, name in enumerate(names) if value}
    for item in items:
        if not (isinstance(item, str) and class_key(item) in values):
            raise InputError(
                f"labels holds {item!r}, which is none of {names[1:]}. Give every box a name, and "
                "list them all in `classes`."
            )
    found = [values[class_key(item)] for item in items]
    return found if is_list else found[0], names


def sample_from_arrays(shape: Sequence[int], boxes: Any, labels: Any, marks: Any = None) -> Sample:
    """A sample with no file. The arguments are those of ``PseudoLabeler.label_image``."""
    sample = Sample("", Path(), shape[1], shape[0])
    if as_array(boxes, "boxes").size:
        boxes, labels = checked_boxes(boxes, labels, shape)
        for (x0, y0, x1, y1), label in zip(boxes.tolist(), labels.tolist(), strict=True):
            sample.boxes.append(Box(label, (x0, y0, x1 - x0, y1 - y0)))
    if labels is not None:
        sample.tags = set(checked_labels(labels, 1).ravel().tolist())
    if marks is not None:
        marks = as_array(marks, "marks")
        if marks.shape != tuple(shape[:2]):
            raise InputError(f"marks has the shape {marks.shape}. Pass the image's (H, W).")
        if not np.isin(marks, np.arange(IGNORE + 1)).all() or IGNORE not in marks:
            raise InputError(
                f"marks must be {IGNORE} where nothing is marked, 0 on strokes of background, and "
                "a label from 1 on the strokes of objects."
            )
        for y, x in np.argwhere(marks != IGNORE):
            sample.strokes.append(Stroke(int(marks[y, x]), np.array([[x + 0.5, y + 0.5]])))
    return sample
