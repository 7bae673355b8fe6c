"""From an image file's bytes to RGB: by OpenCV as the stock loaders do, else as best we can."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from ...utils.constants import MAX_IMAGE_BYTES, MAX_PIXELS, MAX_SIDE
from ...utils.errors import Unreadable
from .stretching import MAX, ROBUST, to_bytes

_ORIENTATION, _NO_DATA = 274, 42113  # tags; the second is GDAL's
_COMMON_FORMATS = ("JPEG", "PNG")
_GREY, _RGB = 1, 2  # TIFF's photometric interpretations
_MOST_BANDS = 32  # that an array's last axis is taken for, where the file does not say


@dataclass
class Decoded:
    """An image as labelling sees it.

    Attributes:
        pixels: ``(H, W, 3)`` uint8 RGB, upright.
        orientation: The EXIF orientation that was applied.
        note: For the user: which bands were used, and how they were scaled.
        unusual: The stock loaders would give other pixels, or none.
    """

    pixels: np.ndarray
    orientation: int = 1
    note: str = ""
    unusual: bool = False


def _check_size(width: int, height: int, size: int = 0) -> None:
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE or size > 4 * MAX_IMAGE_BYTES:
        raise Unreadable(
            f"has over {MAX_PIXELS:,} pixels, {MAX_SIDE:,} on a side, or "
            f"{4 * MAX_IMAGE_BYTES >> 30} GB when unpacked. Cut it into tiles.",
            "over a limit",
        )


@contextmanager
def _blamed_on_the_file() -> Iterator[None]:
    try:
        yield
    except Unreadable:
        raise
    except Image.DecompressionBombError as error:
        raise Unreadable(
            f"has over {MAX_PIXELS:,} pixels. Cut it into tiles.", "over a limit"
        ) from error
    except Image.UnidentifiedImageError as error:
        raise Unreadable(
            "cannot be decoded: it is damaged, or in a format that Pillow does not read. Replace "
            "it, or save it as JPEG, PNG or TIFF.",
            "broken image",
        ) from error
    except Exception as error:  # decoders raise many kinds
        message = f"cannot be decoded, and may be damaged or cut short ({error}). Replace it."
        raise Unreadable(message, "broken image") from error


@contextmanager
def opened(data: bytes) -> Iterator[Image.Image]:
    with _blamed_on_the_file():
        try:
            image = Image.open(io.BytesIO(data), formats=_COMMON_FORMATS)
        except Image.UnidentifiedImageError:
            Image.init()
            # EPS is a program, which Pillow would hand to Ghostscript.
            image = Image.open(io.BytesIO(data), formats=[f for f in Image.ID if f != "EPS"])
        with image:
            _check_size(*image.size)
            yield image


def is_tiff(data: bytes) -> bool:
    return data[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def exif_orientation(image: Image.Image) -> int:
    """From EXIF alone: ``getexif`` also reports XMP's, which OpenCV does not apply."""
    exif = Image.Exif()
    with suppress(Exception):  # OpenCV passes over a damaged block too
        if image.format in ("JPEG", "MPO"):
            exif.load(image.info.get("exif") or b"")
        else:
            exif = image.getexif()
        return int(exif[_ORIENTATION]) if exif.get(_ORIENTATION) in range(2, 9) else 1
    return 1


def opencv_applies_exif(image: Image.Image) -> bool:
    """Whether it turns this JPEG. It passes over an orientation stored as a big-endian LONG."""
    import cv2

    probe, buffer = Image.new("L", (16, 24)), io.BytesIO()
    probe.paste(255, (0, 0, 8, 8))
    probe.save(buffer, "JPEG", exif=image.info["exif"][:65000])
    pixels: Any = cv2.imdecode(np.frombuffer(buffer.getvalue(), np.uint8), cv2.IMREAD_GRAYSCALE)
    return pixels.shape != (24, 16) or bool(pixels[0, 0] < 128)


def _no_data(data: bytes) -> float | None:
    """The value that a TIFF declares to mean "no data"."""
    import tifffile

    with suppress(Exception), tifffile.TiffFile(io.BytesIO(data)) as file:  # no TIFF, or no tag
        return float(file.pages.first.tags[_NO_DATA].value.replace(",", "."))
    return None


def turn_pixels_upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """``(H, W, ...)`` as stored, after an EXIF orientation is applied."""
    pixels = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    pixels = pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels
    return np.ascontiguousarray(pixels[::-1] if orientation in (3, 4, 7, 8) else pixels)


def decode(data: bytes, careful: bool = False, stretch: str = ROBUST) -> Decoded:
    """``careful`` also looks for damage in a TIFF, and finds out ``orientation``."""
    pages, fault = 1, None
    if is_tiff(data):
        try:
            found, pages = _by_tifffile(data, stretch)
            if found:
                return found
        except Unreadable as error:  # OpenCV has codecs that tifffile lacks
            if error.kind == "over a limit":
                raise
            fault = error
    found = _by_opencv(data, careful, stretch)
    if fault and (not found or fault.kind == "many bands"):
        raise fault
    found = found or _by_pillow(data, stretch)
    if pages > 1:
        found.note = f"Only the first of its {pages} pages is used. {found.note}".strip()
    return found


def _by_opencv(data: bytes, careful: bool, stretch: str) -> Decoded | None:
    import cv2

    def call(flags: int) -> np.ndarray | None:
        try:
            return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR | flags)
        except cv2.error:
            return None

    if (pixels := call(cv2.IMREAD_ANYDEPTH)) is None:
        return None
    orientation = 1
    if careful:
        try:
            with opened(data) as image:
                orientation = exif_orientation(image)
                if is_tiff(data):
                    image.load()
        except Unreadable:
            if pixels.dtype == np.uint8:  # Pillow cannot open every deeper TIFF
                raise
    if orientation > 1:
        # Outside JPEG, whether a rotation is applied depends on OpenCV's version.
        stored = call(cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION)
        orientation = 1 if stored is None or np.array_equal(pixels, stored) else orientation
    if pixels.dtype == np.uint8:
        return Decoded(cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB), orientation)
    pixels, note = to_bytes(
        pixels if pixels.ndim == 2 else pixels[..., 2::-1], stretch, _no_data(data)
    )
    return Decoded(pixels, orientation, note, unusual=True)


def _by_pillow(data: bytes, stretch: str) -> Decoded:
    with opened(data) as image:
        deep = image.mode.startswith(("I", "F"))
        pixels, note = to_bytes(
            np.asarray(image if deep else image.convert("RGB")), stretch, _no_data(data)
        )
        orientation = exif_orientation(image)  # after loading, which turns a TIFF itself
        note = f"It was read by Pillow, as OpenCV cannot read this {image.format}. {note}".strip()
    return Decoded(turn_pixels_upright(pixels, orientation), orientation, note, unusual=True)


def _without_fourth_band(data: bytes) -> Decoded | None:
    """None if that band changes nothing."""
    with opened(data) as image:
        pixels = np.ascontiguousarray(np.asarray(image)[..., :3])
    stock = _by_opencv(data, True, ROBUST)
    if stock and np.array_equal(stock.pixels, pixels):
        return None
    note = "Of its 4 bands, 1, 2 and 3 are used as red, green and blue."
    return Decoded(pixels, stock.orientation if stock else 1, note, unusual=True)


def _by_tifffile(data: bytes, stretch: str) -> tuple[Decoded | None, int]:
    """None for an ordinary TIFF. Also returns the number of pages."""
    import tifffile

    with _blamed_on_the_file(), io.BytesIO(data) as stream, tifffile.TiffFile(stream) as file:
        page, series = file.pages.first, file.series[0]
        _check_size(page.imagewidth, page.imagelength, page.nbytes)
        count, shape, pages = page.samplesperpixel, series.shape, len(series)
        # Unless told otherwise, tifffile saves (H, W, bands) as H pages of W x bands.
        bands_last = series.axes == "QYX" and shape[2] <= _MOST_BANDS and shape[2] < min(shape[:2])
        several = bands_last or count > 4 or (count > 2 and page.photometric == _GREY)
        deep = page.dtype not in (np.uint8, np.bool_) and page.photometric in (_GREY, _RGB)
        # OpenCV multiplies the colours by a fourth band, which is as often infrared as alpha.
        fourth = count == 4 and page.photometric == _RGB and not deep and stretch != MAX
        if not (several or deep or fourth):
            return None, pages
        if bands_last:
            _check_size(shape[1], shape[0], series.nbytes)
        try:
            values = series.asarray() if bands_last else page.asarray()
        except (ValueError, ImportError, NotImplementedError) as error:
            if fourth and not several:  # Pillow has the common codecs
                return _without_fourth_band(data), pages
            remedy = (
                "Run `pip install imagecodecs`" if "imagecodecs" in str(error) else "Replace it"
            )
            message = f"cannot be decoded ({error}). {remedy}."
            raise Unreadable(message, "many bands" if several else "broken image") from error
        if not bands_last:
            values = np.moveaxis(values, page.axes.index("S"), -1) if count > 1 else values
            values = values.reshape(-1, page.imagelength, page.imagewidth, count)[0]
        if fourth and (values[..., 3] == 255).all():  # opaque, so OpenCV reads it rightly
            return None, pages
        tag = page.tags.get(_ORIENTATION)
        orientation = int(tag.value) if tag and tag.value in range(2, 9) else 1
        count = values.shape[2]
        pixels, scaling = to_bytes(
            values[..., :3] if count > 2 else values[..., 0], stretch, _no_data(data)
        )
    notes = [f"Only the first of its {pages} pages is used."] * (pages > 1 and not bands_last)
    if count > 1:
        used = "1, 2 and 3 are used as red, green and blue" if count > 2 else "1 is used as grey"
        notes.append(f"Of its {count} bands, {used}.")
    note = " ".join([*notes, scaling or "Its values are not scaled."])
    return Decoded(turn_pixels_upright(pixels, orientation), orientation, note, True), pages
