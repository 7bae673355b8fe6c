"""Masks as files store them: their boxes, and their pixels when asked for."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....structures import Instance
from ....utils.constants import MAX_PIXELS
from ....utils.errors import Unreadable
from ..records import Point

_DAMAGED = "its run-length mask does not fit its size. Export it again."


def checked_runs(counts: Any, rows: float, columns: float) -> np.ndarray:
    """``(N,)`` int64 lengths, of background and object in turn, within ``rows`` x ``columns``."""
    try:
        runs = np.array(counts, np.int64)
    except (TypeError, ValueError, OverflowError) as error:
        raise Unreadable(_DAMAGED, "bad value") from error
    area = int(rows) * int(columns)
    fits = runs.ndim == 1 and min(rows, columns) >= 1 and area <= MAX_PIXELS
    if not fits or ((runs < 0) | (runs > area)).any() or runs.sum() > area:
        raise Unreadable(_DAMAGED, "bad value")
    return runs


def runs_box(runs: np.ndarray, columns: int) -> list[Point]:
    """The corners of the box round a mask that is stored row by row; none if it is empty."""
    filled = runs[1::2] > 0
    last = np.cumsum(runs)[1::2][filled] - 1
    first = last - runs[1::2][filled] + 1
    if not len(first):
        return []
    left, right = (first % columns).min(), (last % columns).max() + 1
    if (first // columns != last // columns).any():
        left, right = 0, columns
    return [
        (float(left), float(first[0] // columns)),
        (float(right), float(last[-1] // columns + 1)),
    ]


def runs_mask(runs: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """``(rows, columns)`` bool."""
    pixels = np.repeat(np.arange(len(runs)) % 2 == 1, runs)
    return np.pad(pixels, (0, rows * columns - len(pixels))).reshape(rows, columns)


def mask_box(mask: Instance) -> list[Point]:
    """The corners of the box round it; none if it is empty."""
    x0, y0, x1, y1 = map(float, mask.corners)
    return [(x0, y0), (x1, y1)] if mask.area else []


def pasted(patch: np.ndarray, left: int, top: int, height: int, width: int) -> Instance:
    """As much of the bool ``patch`` as lies inside the image."""
    inside = Instance(patch, left, top).within((slice(0, height), slice(0, width)))
    return Instance.of(inside, max(left, 0), max(top, 0))


def coco_counts(text: str) -> list[int]:
    """Unpack COCO's compressed runs. pycocotools does not check them, and may read past them."""
    counts: list[int] = []
    value = shift = 0
    for letter in text:
        code = ord(letter) - 48
        if not 0 <= code < 64 or shift > 35:
            raise Unreadable(_DAMAGED, "bad value")
        value, shift = value | (code & 31) << shift, shift + 5
        if code < 32:  # the last five bits of a signed number
            value -= (code >= 16) << shift
            counts.append(value + (counts[-2] if len(counts) > 2 else 0))
            value = shift = 0
    return counts


def brush_mask(packed: bytes, height: int, width: int) -> Instance:
    """From Label Studio's brush, which packs the bytes of RGBA pixels."""
    at = 0

    def take(bits: int) -> int:
        nonlocal at
        start, end, at = at >> 3, (at + bits + 7) >> 3, at + bits
        if end > len(packed):
            raise Unreadable(_DAMAGED, "bad value")
        return int.from_bytes(packed[start:end], "big") >> (-at & 7) & ((1 << bits) - 1)

    total, value_bits = take(32), take(5) + 1
    length_bits = [take(4) + 1 for _ in range(4)]
    if total != 4 * height * width or height * width > MAX_PIXELS:
        raise Unreadable(_DAMAGED, "bad value")
    edges, done = [0], 0  # where, row by row, the pixels turn from clear to opaque or back
    while done < total:
        repeats = take(1)
        end = min(done + take(length_bits[take(2)]) + 1, total)
        values = [take(value_bits) > 127 for _ in range(1 if repeats else end - done)]
        alphas = values[: end // 4 - done // 4] if repeats else values[3 - done % 4 :: 4]
        for pixel, opaque in enumerate(alphas, done // 4):
            if opaque != (len(edges) % 2 == 0):
                edges.append(pixel)
        done = end
    lying = Instance.from_runs(np.diff([*edges, height * width]), width)
    return Instance(np.ascontiguousarray(lying.pixels.T), lying.top, lying.left)
