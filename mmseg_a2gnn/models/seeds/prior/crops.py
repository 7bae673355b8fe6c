"""Square crops round boxes.

A frame is a 3x3 matrix from a crop, which runs from -1 to 1 both ways, to image coordinates.
"""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ....ops.image import resize
from ....structures import Instance
from ....structures.boxes import Window

BOX_EXTENT = 0.75  # the box's share of each side: a margin of a sixth of its size
CROP_SIZE = 224
MASK_SIZE = CROP_SIZE // 4


def box_frame(box: np.ndarray, flip: bool = False, angle: float = 0) -> np.ndarray:
    cos, sin = np.cos(angle), np.sin(angle)
    turn = np.array([[cos, -sin], [sin, cos]]) * [-1 if flip else 1, 1]
    frame = np.eye(3)
    frame[:2, :2] = np.diag((box[2:] - box[:2]) / 2 / BOX_EXTENT) @ turn
    frame[:2, 2] = (box[:2] + box[2:]) / 2
    return frame


def crop_points(frame: np.ndarray, size: int) -> np.ndarray:
    """``(size, size, 2)``: image x and y at the centre of each of the crop's pixels."""
    steps = (np.arange(size) + 0.5) / size * 2 - 1
    return np.stack(np.meshgrid(steps, steps), 2) @ frame[:2, :2].T + frame[:2, 2]


def frame_window(frame: np.ndarray, shape: Sequence[int]) -> Window:
    """The pixels of an image of ``shape`` that ``cut`` reads."""
    reach, limit = np.abs(frame[:2, :2]).sum(1) + 2, np.array(shape[1::-1])
    low = np.clip(np.floor(frame[:2, 2] - reach), 0, limit - 1).astype(int)
    high = np.clip(np.ceil(frame[:2, 2] + reach), low + 1, limit).astype(int)
    return slice(low[1], high[1]), slice(low[0], high[0])


def cut_instance(
    instance: Instance, box: np.ndarray, size: int, shape: Sequence[int]
) -> np.ndarray:
    """``(size, size)`` uint8 from 0 to 255: the crop round ``box``, in an image of ``shape``."""
    rows, columns = window = frame_window(frame := box_frame(box), shape)
    frame[:2, 2] -= columns.start, rows.start
    return cut(instance.crop(window) * np.uint8(255), frame, size, zero_outside=True)


def cut(image: np.ndarray, frame: np.ndarray, size: int, zero_outside: bool = False) -> np.ndarray:
    """``(size, size, ...)`` pixels of ``frame``. Past the image, its edge repeats."""
    rows, columns = frame_window(frame, image.shape)
    low, high = np.array([[columns.start, rows.start], [columns.stop, rows.stop]])
    region = image[rows, columns]
    step = np.linalg.norm(frame[:2, :2], axis=1) * 2 / size
    if step.max() > 1.5:  # sampling alone would alias
        region = resize(region, np.ceil((high - low) / np.maximum(step, 1))[::-1])
    scale = np.array(region.shape[1::-1]) / (high - low)
    linear = scale[:, None] * frame[:2, :2]
    origin = linear.sum(1) * (1 / size - 1) + scale * (frame[:2, 2] - low) - 0.5
    return cv2.warpAffine(
        region,
        np.column_stack([linear * 2 / size, origin]),
        (size, size),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_CONSTANT if zero_outside else cv2.BORDER_REPLICATE,
    )


def box_part(crop: np.ndarray) -> np.ndarray:
    """The part of a square map that is the box."""
    margin = round(len(crop) * (1 - BOX_EXTENT) / 2)
    return crop[margin:-margin, margin:-margin]


def crop_size(box: np.ndarray, thin: bool = False) -> int:
    """Small boxes need few pixels, and a long, thin object would be lost among too few."""
    longer = (box[2:] - box[:2]).max()
    if thin and longer > 200:
        return 448 if longer > 300 else 352
    return 128 if longer < 56 else CROP_SIZE
