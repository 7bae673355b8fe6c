"""Pictures of scribbles, as numbers whose meaning is not yet decided."""

from __future__ import annotations

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from ....structures import IGNORE, Instance
from ....structures.rle import Rle
from ....utils.constants import MAX_IMAGE_BYTES, MAX_PIXELS, PALETTE
from ....utils.errors import Unreadable
from ...images.decoding import is_tiff, opened
from ...text import read_bytes

MAP_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".pgm")
#: The value of a transparent pixel. That of a colour without a number is ``COLOUR + 0xRRGGBB``.
CLEAR, COLOUR = -1, 1 << 24
_PACK, _GREY = np.array([1 << 16, 1 << 8, 1]), 0x010101
_NUMBERS = {int(code): number for number, code in enumerate(PALETTE @ _PACK)} | {0xFFFFFF: IGNORE}
_BRUSH = 0.06  # of the longer side: a mark that is wider is a filled region


@dataclass
class ScribbleMap:
    """A map's pixels, by their values. White is 255.

    Attributes:
        shape: Its height and width.
        ground: The commonest value.
        literal: Its values are its indices, its greys, or those of VOC's colours.
        filled: On a ground of 0, it has regions that are too wide for strokes.
        outlined: On a ground of 0, 255 borders on other values, as in VOC's masks.
    """

    pixels: dict[int, Rle]
    shape: tuple[int, ...]
    ground: int
    literal: bool
    filled: bool = False
    outlined: bool = False


def read_scribble_map(path: Path, colours: dict[int, int]) -> ScribbleMap:
    """``colours`` give the numbers of the user's own 0xRRGGBB, if a file lists them."""
    values, literal = _decode(read_bytes(path, MAX_IMAGE_BYTES), colours)
    used, counts = (array.tolist() for array in np.unique(values, return_counts=True))
    if len(used) > IGNORE + 2:
        raise unknown_colour(used[-1]) if used[-1] >= COLOUR else _no_map()
    areas = dict(zip(used, counts, strict=True))
    ground = max(areas, key=areas.__getitem__)
    if ground == 0 and len(used) > 32 and used[-1] == IGNORE and _is_smoothed(areas):
        values, used, literal = (values > 127) * IGNORE, [0, IGNORE], False
    pixels = {value: Instance.of(values == value).to_rle(values.shape) for value in used}
    result = ScribbleMap(pixels, values.shape, ground, literal)
    if ground == 0:
        from scipy.ndimage import maximum_filter, minimum_filter

        marks, width = (values > 0) & (values != IGNORE), max(_BRUSH * max(values.shape), 9)
        result.filled = bool(minimum_filter(marks, int(width), mode="constant").any())
        result.outlined = IGNORE in areas and (maximum_filter(marks, 3) & (values == IGNORE)).any()
    return result


def _is_smoothed(areas: dict[int, int]) -> bool:
    """Whether its greys are only the soft edges of white strokes."""
    return all(count < areas[IGNORE] for value, count in areas.items() if 0 < value < IGNORE)


def unknown_colour(value: int) -> Unreadable:
    return Unreadable(
        f"has the colour #{value - COLOUR:06x}, which is not in the VOC palette. Draw without "
        "smoothing, and save class indices, or list your colours beside the maps in a "
        "labelmap.txt, with lines such as `cat:250,120,15`.",
        "unknown value",
    )


def _no_map() -> Unreadable:
    return Unreadable("is no map of classes. Save one layer of whole numbers.", "bad value")


def _decode(data: bytes, colours: dict[int, int]) -> tuple[np.ndarray, bool]:
    """``(H, W)`` int32 values, and whether they are ``literal``."""
    try:
        with opened(data) as image:
            if image.format == "TIFF" and getattr(image, "n_frames", 1) > 1:
                raise _no_map()
            if image.mode == "P":
                return _of_palette(image, colours)
            if image.mode in ("RGB", "RGBA", "LA"):
                return _of_colours(image, _NUMBERS | colours), not colours
            array, clear = np.asarray(image), image.info.get("transparency")
            if image.mode == "1":
                return array * np.int32(IGNORE), False
    except Unreadable:
        if not is_tiff(data):
            raise
        array, clear = _tiff_array(data), None
    array = np.nan_to_num(array, nan=CLEAR)
    if array.ndim != 2 or (array % 1).any() or array.max() > 65535:
        raise _no_map()
    values = array.astype(np.int64).clip(CLEAR).astype(np.int32)
    values[values == 65535] = IGNORE
    if clear is not None and IGNORE not in values:
        values[values == clear] = CLEAR
    return values, np.array_equal(values, array)


def _tiff_array(data: bytes) -> np.ndarray:
    """Pillow reads no 64-bit integers, which napari saves."""
    import tifffile

    try:
        with tifffile.TiffFile(io.BytesIO(data)) as file:
            if file.series[0].size <= MAX_PIXELS:
                return file.asarray().squeeze()
    except Exception as error:  # a damaged file raises errors of any kind
        raise Unreadable(f"cannot be decoded ({error}). Save it again as PNG.") from error
    raise _no_map()


def _of_palette(image: Image.Image, colours: dict[int, int]) -> tuple[np.ndarray, bool]:
    """By index, unless an editor has numbered the palette anew, which moves the ground off 255."""
    indices = np.asarray(image).astype(np.int32)
    if IGNORE in indices and not colours:
        return indices, True
    shown = _of_colours(image, _NUMBERS | colours, greys=False)
    if shown.max() < COLOUR and (colours or IGNORE in shown or CLEAR in shown):
        return shown, np.array_equal(shown, indices)
    values = np.where(shown == CLEAR, CLEAR, indices)
    if 0 not in shown or shown.max() < COLOUR:  # else white is one class's colour among others
        values[shown == IGNORE] = IGNORE
    return values, np.array_equal(values, indices)


def _of_colours(image: Image.Image, numbers: dict[int, int], greys: bool = True) -> np.ndarray:
    """With ``greys``, a picture that has no other colours holds indices."""
    rgba = np.asarray(image.convert("RGBA"))
    opaque = rgba[..., 3] > 0
    unique, inverse = np.unique(rgba[opaque][:, :3] @ _PACK, return_inverse=True)
    codes = unique.tolist()
    table = [numbers[code] if numbers.get(code, -1) >= 0 else COLOUR + code for code in codes]
    if greys and max(table, default=0) >= COLOUR and not any(code % _GREY for code in codes):
        table = [code // _GREY for code in codes]
    values = np.full(opaque.shape, CLEAR, np.int32)
    values[opaque] = np.array(table, np.int32)[inverse]
    return values
