"""Predictions as mask files and as overlays."""

from __future__ import annotations

import io
from collections.abc import Sequence

import cv2
import numpy as np
from PIL import Image

from ...data.classes import BACKGROUND
from ...output.mask_files import png_bytes
from ...structures import IGNORE, Instance
from ...structures.boxes import box_window
from ...utils.constants import PALETTE
from .tiles import Detection


def paint(detections: Sequence[Detection], shape: tuple[int, int]) -> np.ndarray:
    """``(H, W)`` labels. Where detections overlap the first wins. One with no mask is its box."""
    labels = np.zeros(shape, np.int32)
    for found in reversed(detections):
        (found.mask or Instance.at(box_window(found.box, shape))).paint(labels, found.label)
    return labels


def mask_png(labels: np.ndarray, class_count: int) -> bytes:
    """A palette PNG, or a 16-bit grey one for more classes than fit below the ignored value."""
    if class_count <= IGNORE:
        return png_bytes(labels.astype(np.uint8))
    return cv2.imencode(".png", labels.astype(np.uint16))[1].tobytes()


def overlay_jpeg(
    image: np.ndarray, labels: np.ndarray, classes: Sequence[str], detections: Sequence[Detection]
) -> bytes:
    """The ``(H, W, 3)`` RGB image tinted by ``(H, W)`` labels, with the detections' boxes."""
    colours = PALETTE[(np.arange(len(classes)) - 1) % 255 + 1]  # none is black
    picture = cv2.addWeighted(image, 0.45, colours[labels], 0.55, 0)
    if BACKGROUND in classes[0].lower():
        np.copyto(picture, image, where=(labels == 0)[..., None])
    zoom = max(1, round(max(labels.shape) / 800))
    for found in detections:
        x0, y0, x1, y1 = (round(float(value)) for value in found.box)
        cv2.rectangle(picture, (x0, y0), (x1, y1), (255, 255, 255), zoom)
        text, font = f"{classes[found.label]} {found.score:.2f}", cv2.FONT_HERSHEY_SIMPLEX
        (width, height), _ = cv2.getTextSize(text, font, 0.4 * zoom, zoom)
        if width <= 1.5 * (x1 - x0):  # names would hide a crowd of small objects
            corner = x0 + 2 * zoom, y0 + height + 2 * zoom
            cv2.putText(picture, text, corner, font, 0.4 * zoom, (255, 255, 255), zoom, cv2.LINE_AA)
    buffer = io.BytesIO()
    Image.fromarray(picture).save(buffer, "JPEG", quality=90)
    return buffer.getvalue()
