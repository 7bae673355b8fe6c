"""Reading photos and saliency maps."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...structures import Sample
from ...utils.constants import MAX_IMAGE_BYTES
from ...utils.errors import InputError, Unreadable
from ...utils.files import digest
from ..text import read_bytes
from .decoding import decode, exif_orientation, is_tiff, opencv_applies_exif, opened
from .stretching import ROBUST

_PNG_BIT_DEPTH = 24  # its place in the file


@dataclass
class ImageInfo:
    """The upright size, and the EXIF orientation (1 to 8) that turns the stored pixels upright.

    ``note`` and ``unusual`` are those of ``decoding.Decoded``. With ``exif_unapplied``, the stock
    loaders pass over the file's orientation, so the stored pixels count as upright, and
    ``orientation`` leads back to them from what other programs show.
    """

    width: int
    height: int
    orientation: int
    digest: str
    note: str = ""
    unusual: bool = False
    exif_unapplied: bool = False


def probe_image(path: Path) -> ImageInfo:
    """Decode an image as cheaply as will still show any damage."""
    data = read_bytes(path, MAX_IMAGE_BYTES)
    if not is_tiff(data):
        with opened(data) as image:
            (width, height), kind = image.size, image.format
            image.draft("L", (1, 1))
            image.load()  # OpenCV would fill in what is cut off
            orientation = exif_orientation(image)
            if kind in ("JPEG", "MPO") and orientation > 1 and not opencv_applies_exif(image):
                back = {6: 8, 8: 6}.get(orientation, orientation)
                return ImageInfo(width, height, back, digest(data), exif_unapplied=True)
        if kind in ("JPEG", "MPO"):
            width, height = (height, width) if orientation > 4 else (width, height)
            return ImageInfo(width, height, orientation, digest(data))
        if kind == "PNG" and data[_PNG_BIT_DEPTH] <= 8 and orientation == 1:
            return ImageInfo(width, height, 1, digest(data))
    found = decode(data, careful=True)
    height, width = found.pixels.shape[:2]
    return ImageInfo(width, height, found.orientation, digest(data), found.note, found.unusual)


def image_frame(path: Path, width: int, height: int) -> ImageInfo:
    """``probe_image`` for one of a known upright size. It decodes only what may be turned."""
    data = read_bytes(path, MAX_IMAGE_BYTES)
    if data.startswith(b"\x89PNG") and b"eXIf" not in data:
        return ImageInfo(width, height, 1, "")
    return probe_image(path)


def read_image(path: Path, stretch: str = ROBUST) -> np.ndarray:
    """``(H, W, 3)`` uint8 RGB, upright. ``stretch`` is the rule that scales deeper images."""
    try:
        return decode(read_bytes(path, MAX_IMAGE_BYTES), stretch=stretch).pixels
    except Unreadable as fault:
        raise InputError(f"{path}: {fault}") from fault


def read_saliency(path: Path) -> np.ndarray:
    """``(H, W)`` float32 in [0, 1]."""
    with opened(read_bytes(path, MAX_IMAGE_BYTES)) as image:
        if image.mode.startswith("I"):
            return np.asarray(image, np.float32) / 65535
        values = np.asarray(image.convert("L"), np.float32)
    return values if values.max() <= 1 else values / 255


def check_map_size(values: np.ndarray, sample: Sample) -> None:
    if values.shape != (sample.height, sample.width):
        raise Unreadable(
            f"is {values.shape[1]}x{values.shape[0]}, but its image is {sample.width}x"
            f"{sample.height}. Save it at the size of the upright image.",
            "size mismatch",
        )
