"""The folder's photos as the page shows them: tiles to zoom into, and crops round objects."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from pathlib import Path

import cv2
import numpy as np

from ..data.images.reading import read_image
from ..output.records import Entry
from ..structures import Instance
from ..structures.boxes import Window
from ..utils.errors import InputError

TILE_SIDE = 512
CROP_SIDE = 320
_MOST_BYTES = 768 << 20
_BACKDROP = 22, 24, 28


class MissingPhoto(InputError):
    """An image's photo is not as it was labelled."""


class Photos:
    """Decodes photos, upright and scaled by ``stretch`` as labelling did, and keeps the latest."""

    def __init__(self, stretch: str) -> None:
        self._stretch, self._lock = stretch, threading.RLock()
        self._kept: OrderedDict[tuple[str, int, int], np.ndarray] = OrderedDict()

    def read(self, entry: Entry, level: int = 0) -> np.ndarray:
        """``(H, W, 3)`` uint8 RGB, halved ``level`` times and rounded up."""
        path = Path(entry["path"])
        remedy = "Put it back, or run `a2gnn label` again on the data as it is now."
        if not path.is_file():
            raise MissingPhoto(f"The photo {path} is missing. {remedy}")
        key = entry["path"], path.stat().st_mtime_ns, level
        with self._lock:  # many requests ask for one photo at once
            if (photo := self._kept.pop(key, None)) is None:
                photo = self._halved(entry, level) if level else read_image(path, self._stretch)
            self._kept[key] = photo
            while len(self._kept) > 2 and sum(a.nbytes for a in self._kept.values()) > _MOST_BYTES:
                self._kept.popitem(last=False)
        if not level and photo.shape[:2] != (entry["height"], entry["width"]):
            raise MissingPhoto(f"The photo {path} has changed since it was labelled. {remedy}")
        return photo

    def _halved(self, entry: Entry, level: int) -> np.ndarray:
        photo = self.read(entry, level - 1)
        height, width = photo.shape[:2]
        even = cv2.copyMakeBorder(photo, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
        return cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)

    def tile(self, entry: Entry, level: int, column: int, row: int) -> bytes:
        """A JPEG of ``TILE_SIDE`` pixels of that level, or fewer at the photo's edges."""
        top, left = row * TILE_SIDE, column * TILE_SIDE
        if not 0 <= level <= 8 or min(top, left) < 0:
            raise ValueError("there is no such tile")
        tile = self.read(entry, level)[top : top + TILE_SIDE, left : left + TILE_SIDE]
        if not tile.size:
            raise ValueError("there is no such tile")
        return _jpeg(tile, 95)

    def crop(
        self, entry: Entry, box: Sequence[float], masks: Iterable[tuple[Instance, Sequence[int]]]
    ) -> bytes:
        """A square JPEG round x0, y0, x1, y1, with each mask outlined in its RGB colour."""
        whole = entry["height"], entry["width"]
        side = max(box[2] - box[0], box[3] - box[1]) * 1.2 + 8
        rows, columns = window = square_round(box, side, whole)
        scale = CROP_SIDE / max(shape := (rows.stop - rows.start, columns.stop - columns.start))
        height, width = (max(round(scale * each), 1) for each in shape)

        def fitted(pixels: np.ndarray, enlarging: int) -> np.ndarray:
            method = enlarging if scale > 1 else cv2.INTER_AREA
            return cv2.resize(pixels, (width, height), interpolation=method)

        picture = fitted(self.read(entry)[window], cv2.INTER_CUBIC)
        for region, colour in masks:
            inside = fitted(region.crop(window) * np.uint8(255), cv2.INTER_LINEAR) > 127
            picture[inside] = picture[inside] * 0.85 + np.multiply(colour, 0.15)
            rings = cv2.findContours(inside.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
            cv2.polylines(picture, rings, True, _BACKDROP, 3, cv2.LINE_AA)
            cv2.polylines(picture, rings, True, colour, 2, cv2.LINE_AA)
        square = np.full((CROP_SIDE, CROP_SIDE, 3), _BACKDROP, np.uint8)
        top, left = (CROP_SIDE - height) // 2, (CROP_SIDE - width) // 2
        square[top : top + height, left : left + width] = picture
        return _jpeg(square, 88)


def square_round(box: Sequence[float] | np.ndarray, side: float, size: Sequence[int]) -> Window:
    """A square on the middle of x0, y0, x1, y1, moved and then cut to fit an image of ``size``."""

    def span(middle: float, limit: int) -> slice:
        length = min(int(np.ceil(side)), limit)
        start = int(np.clip(round(middle - length / 2), 0, limit - length))
        return slice(start, start + length)

    return span((box[1] + box[3]) / 2, size[0]), span((box[0] + box[2]) / 2, size[1])


def _jpeg(rgb: np.ndarray, quality: int) -> bytes:
    bgr = cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
    return cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()
