"""Reading an image file whose pixels stand for classes or objects, however it was saved."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ...structures import IGNORE
from ...utils.constants import MAX_IMAGE_BYTES, PALETTE
from ...utils.errors import Unreadable
from ..images.decoding import opened
from ..text import read_bytes
from .legends import Legend

_WHITE, _GREY = 0xFFFFFF, 0x010101
_PACK = np.array([1 << 16, 1 << 8, 1])
_VOC_VALUES = {int(colour): value for value, colour in enumerate(PALETTE @ _PACK)}
_MANY_COLOURS = 64  # in a cut-out of the photo, and in no map of classes


@dataclass
class Pixels:
    """A file's pixels, before they are given a meaning.

    Attributes:
        codes: ``(H, W)`` whole numbers.
        numbers: For each opaque code that occurs, its index or grey value, if all have one.
        colours: Likewise its 0xRRGGBB, unless the file is grey.
        clear: ``(H, W)`` bool, where it is transparent, if it is anywhere.
    """

    codes: np.ndarray
    numbers: dict[int, int]
    colours: dict[int, int]
    clear: np.ndarray | None = None
    is_jpeg: bool = False

    def looked_up(self, table: dict[int, int], dtype: type = np.uint8) -> np.ndarray:
        """``(H, W)``: each code's entry in ``table``, and 0 where it is transparent."""
        codes = np.array(sorted(table) or [0])
        entries: np.ndarray = np.array([table.get(code, 0) for code in codes.tolist()], dtype)
        starts = _run_starts(flat := self.codes.ravel())
        runs = entries[np.searchsorted(codes, flat[starts]).clip(0, len(codes) - 1)]
        result = np.repeat(runs, np.diff(starts, append=flat.size)).reshape(self.codes.shape)
        if self.clear is not None:
            result[self.clear] = 0
        return result


@dataclass
class LabelMap:
    """``values`` is ``(H, W)`` uint8 labels, or bool for an object of no stated class.

    ``how`` says in a few words how the file was read.
    """

    values: np.ndarray
    how: str


def _run_starts(flat: np.ndarray) -> np.ndarray:
    return np.r_[0, np.flatnonzero(flat[1:] != flat[:-1]) + 1]


def read_pixels(path: Path) -> Pixels:
    with opened(read_bytes(path, MAX_IMAGE_BYTES)) as image:
        mode, is_jpeg, alpha, palette = image.mode, image.format == "JPEG", None, None
        if mode.endswith("A") or ("transparency" in image.info and not mode.startswith("I")):
            alpha = np.asarray(image.convert("RGBA").getchannel("A"))
        if mode == "P":
            palette = np.reshape(image.getpalette() or [], (-1, 3)).astype(int) @ _PACK
        if mode in ("P", "L", "F") or mode.startswith("I"):
            codes = np.asarray(image)
        elif mode in ("1", "LA"):
            codes = np.asarray(image.convert("L"))
        else:
            mode = "RGB"
            codes = np.frombuffer(image.convert("RGB").tobytes("raw", "BGRX"), "<u4") & _WHITE
            codes = codes.reshape(image.size[::-1])
    if mode == "F":
        if not np.array_equal(codes, np.nan_to_num(codes).round()):
            raise Unreadable(
                "holds fractions. Save whole numbers, one for each class.", "bad value"
            )
        codes = codes.astype(np.int32)
    clear = None
    # An overlay may be painted with any opacity. A palette's transparent 255 is still "ignore".
    if alpha is not None and (below := alpha <= alpha.max() // 2).any():
        clear = below & (codes != IGNORE) if mode == "P" and alpha[codes == 0].any() else below
    flat = codes.ravel() if clear is None else codes[~clear]
    used = np.unique(flat[_run_starts(flat)]).tolist() if flat.size else []
    numbers, colours = {code: code for code in used}, {}
    if mode == "RGB":
        colours = numbers
        numbers = {c: c // _GREY for c in used} if not any(c % _GREY for c in used) else {}
    elif palette is not None:
        colours = {i: int(palette[i]) if i < len(palette) else i * _GREY for i in used}
        colours = {} if all(colours[i] == i * _GREY for i in used) else colours
    return Pixels(codes, numbers, colours, clear, is_jpeg)


def read_label_map(
    path: Path,
    legend: Legend,
    label_of: Callable[[int], int] = int,
    expected: Collection[int] = (),
    strict: bool = False,
) -> LabelMap:
    """Editors renumber palettes, so colours that are known count for more than indices.

    Args:
        label_of: From a value of ``legend`` to a label.
        expected: The values that the image is likely to have. They choose between two readings.
        strict: Read a palette of unknown colours by index only if that gives ``expected`` values.
    """
    pixels = read_pixels(path)
    paint = set(pixels.colours.values()) or set(pixels.numbers.values())
    valid, likely = {IGNORE, *legend.names}, {0, IGNORE, *expected}
    listed = {code: legend.colours.get(colour, -1) for code, colour in pixels.colours.items()}
    if legend.colours and not pixels.colours:  # a grey file may hold grey colours
        listed = {c: legend.colours.get(n * _GREY, -1) for c, n in pixels.numbers.items()}
    readings = [(listed, f"by the colours in {legend.source}")]
    if not (listed and valid >= set(listed.values())):
        if (white := _white(pixels, valid)) is not None:
            return LabelMap(white, "as black and white")
        if pixels.is_jpeg:
            raise Unreadable(
                "is a JPEG, which blurs the values that tell classes apart. Only black and white "
                "masks survive that. Save it as PNG, from the program that drew it.",
                "bad value",
            )
        if pixels.clear is not None and paint == {0}:  # black paint
            return LabelMap(~pixels.clear, "by their transparency")
        ours = _VOC_VALUES | {_WHITE: IGNORE}
        by_colour = {code: ours.get(colour, -1) for code, colour in pixels.colours.items()}
        readings = [(by_colour, f"by VOC's colours for the classes of {legend.source}")]
        known = likely if strict else valid
        moved = any(
            v in known - {IGNORE} and v != pixels.numbers.get(c) for c, v in by_colour.items()
        )
        doubtful = pixels.codes.dtype == np.uint8 and pixels.colours and (moved or strict)
        if not doubtful or (likely >= set(pixels.numbers) and not (moved and strict)):
            readings.append((pixels.numbers, f"by value, as the classes of {legend.source}"))
        if not legend.colours and all(by_colour.get(c) == n for c, n in pixels.numbers.items()):
            readings.reverse()  # both say the same, and this is the plainer way to put it
    count = len(pixels.numbers or pixels.colours)
    for wanted in likely & valid, valid:
        for table, how in readings:
            if len(table) == count and wanted >= set(table.values()):
                labels = {
                    c: IGNORE if v not in legend.names else label_of(v) for c, v in table.items()
                }
                return LabelMap(pixels.looked_up(labels), how)
    if pixels.clear is not None and not strict and (count == 1 or count > _MANY_COLOURS):
        return LabelMap(~pixels.clear, "by their transparency")
    if pixels.colours and len(legend.names) == len(paint | {0}) == 2 and not strict:
        table = {code: colour > 0 for code, colour in pixels.colours.items()}
        return LabelMap(pixels.looked_up(dict(table), bool), "as one colour on black")
    raise _unknown(pixels, legend, valid)


def _white(pixels: Pixels, valid: Collection[int]) -> np.ndarray | None:
    """``(H, W)`` bool if the file is black and white, also after JPEG or smoothing blurred it."""
    if pixels.colours:
        rgb = np.array(list(pixels.colours.values()))[:, None] >> [16, 8, 0] & 255
        if np.ptp(rgb, axis=1).max() > 24:
            return None
        shades = dict(zip(pixels.colours, rgb[:, 1].tolist(), strict=True))
    else:
        deep = set(pixels.numbers) <= {0, 65535}
        shades = {
            code: number // 257 if deep else number for code, number in pixels.numbers.items()
        }
    values = set(shades.values())
    if not values or min(values) < 0 or not 192 <= max(values) <= 255:
        return None if not (pixels.is_jpeg and values == {0}) else pixels.codes > 0
    grey = pixels.looked_up(shades)
    if values - {0, 255}:
        light = {value for value in values if value >= 192}
        blurred = pixels.is_jpeg or (len(light) > 1 and not light <= set(valid))
        middle = cv2.erode(cv2.inRange(grey, np.array(48), np.array(207)), np.ones((5, 5)))
        if not blurred or middle.any() or np.median(grey[grey > 127]) < 224:
            return None
    return grey > 127


def _unknown(pixels: Pixels, legend: Legend, valid: Collection[int]) -> Unreadable:
    known = legend.colours or _VOC_VALUES
    strange = [c for c in pixels.colours.values() if known.get(c, -1) not in valid]
    if strange and not (
        pixels.numbers and strange[0] in _VOC_VALUES or not any(c % _GREY for c in strange)
    ):
        return Unreadable(
            f"has the colour #{strange[0]:06x}, which is no class's. Paint with the classes' own "
            "colours, without smoothing, or list yours beside the masks in a labelmap.txt, with "
            "lines such as `cat:250,120,15`.",
            "unknown value",
        )
    values = [n for n in pixels.numbers.values() if n not in valid] or [strange[0] // _GREY]
    return Unreadable(
        f"has the value {values[0]}, which is no class of {legend.source}. Save each pixel as its "
        "class's line there, counted from 0 for background, or as 255 to ignore it.",
        "unknown value",
    )


def read_object_map(path: Path) -> np.ndarray:
    """``(H, W)`` int32, as of VOC's ``SegmentationObject``: 0, or a number for each object."""
    pixels = read_pixels(path)
    numbers = pixels.numbers or {c: _VOC_VALUES.get(c, 256 + c) for c in pixels.colours}
    void = IGNORE if max(numbers.values(), default=0) <= IGNORE or not pixels.numbers else 0
    ranks = {n: rank for rank, n in enumerate(sorted(set(numbers.values()) - {0, void}), 1)}
    return pixels.looked_up({code: ranks.get(n, 0) for code, n in numbers.items()}, np.int32)
