"""What the prior is shown of a box: its crop, and where the other boxes lie in it."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from ....structures.boxes import areas, neighbours_of
from .crops import BOX_EXTENT, box_frame, cut

HINTS = 7
HINT_STRIDE = 4
_CONTRAST, _MOST_GAIN = 40, 6  # grey levels of deviation that a dull crop is stretched towards


@dataclass
class View:
    """A box stretched to a square, with a margin.

    Attributes:
        crop: ``(S, S, 3)`` uint8 RGB.
        hints: ``(S / 4, S / 4, HINTS)`` float32: past the image's edge; inside a smaller box, and
            near its middle; the same two for larger boxes; and the box's size and shape.
    """

    crop: np.ndarray
    hints: np.ndarray

    def turned(self, flip: bool, transpose: bool = False) -> View:
        crop, hints = (turn(maps, flip, transpose) for maps in (self.crop, self.hints))
        if transpose:
            hints[..., -1] *= -1
        return View(crop, hints)


def turn(maps: np.ndarray, flip: bool, transpose: bool = False) -> np.ndarray:
    """A copy of ``(S, S, ...)``, mirrored left to right and then about its diagonal."""
    maps = maps[:, ::-1] if flip else maps
    return (maps.swapaxes(0, 1) if transpose else maps).copy()


def stretch_contrast(crop: np.ndarray) -> np.ndarray:
    """Scans and micrographs may use a few grey levels, where the backbone expects a photo's."""
    mean, deviation = cv2.meanStdDev(crop[::4, ::4].copy())
    gain = min(_CONTRAST / max(float(deviation.mean()), 1e-3), _MOST_GAIN)
    if gain <= 1:
        return crop
    centre = 115 + (mean - 115) / gain
    return cv2.transform(crop, np.hstack([gain * np.eye(3), centre - gain * mean]))


def boxes_in_view(boxes: np.ndarray) -> list[np.ndarray]:
    """For each of ``(N, 4)`` boxes, the indices of those that reach into its crop."""
    margins = (boxes[:, 2:] - boxes[:, :2]) * (1 / BOX_EXTENT - 1) / 2
    return neighbours_of(boxes + np.hstack([-margins, margins]), boxes)


def view_box(image: np.ndarray, box: np.ndarray, others: np.ndarray, size: int) -> View:
    """The view of x0, y0, x1, y1 in ``(H, W, 3)`` uint8 RGB, among ``(N, 4)`` other boxes."""
    frame, cells = box_frame(box), size // HINT_STRIDE
    steps = (np.arange(cells) + 0.5) / cells * 2 - 1
    x, y = (frame[axis, 2] + frame[axis, axis] * steps for axis in (0, 1))
    hints = np.zeros((HINTS, cells, cells), np.float32)
    hints[0] = ((y < 0) | (y > image.shape[0]))[:, None] | (x < 0) | (x > image.shape[1])
    width, height = box[2:] - box[:2]
    others = others[(others != box).any(1)]
    for other, larger in zip(others, areas(others) > width * height, strict=True):
        middle, reach = (other[:2] + other[2:]) / 2, (other[2:] - other[:2]) / 2
        across, down = ((x - middle[0]) / reach[0]) ** 2, ((y - middle[1]) / reach[1]) ** 2
        inside = (down < 1)[:, None] & (across < 1)
        planes = hints[3:5] if larger else hints[1:3]
        np.maximum(planes, [inside, inside * (1 - (down[:, None] + across) / 2)], out=planes)
    hints[5] = np.clip(np.log(width * height / 64**2) / 4, -1.2, 0.7)
    hints[6] = np.clip(np.log(width / height) / 2, -1.5, 1.5)
    return View(stretch_contrast(cut(image, frame, size)), hints.transpose(1, 2, 0).copy())
