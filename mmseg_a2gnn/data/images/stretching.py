"""Scaling 16-bit and floating-point images to 8 bits."""

from __future__ import annotations

import numpy as np

#: The rules. ``max`` is that of the releases up to 0.2, and their folders and models keep it.
ROBUST, MAX = "robust", "max"

_TAIL = 0.5  # per cent of the pixels, at each end, that may be outliers
_FENCE = 3  # times the range of the others: a value that lies further out is an outlier
_MOST_VALUES = 1 << 20


def to_bytes(
    values: np.ndarray, stretch: str = ROBUST, no_data: float | None = None
) -> tuple[np.ndarray, str]:
    """``(H, W)`` or ``(H, W, 3)`` to uint8 ``(H, W, 3)``, and how it was scaled, if it was.

    All bands share their limits, so colours stay. Pixels without data become black.
    """
    import cv2

    note, kind = "", values.dtype.name
    if values.dtype != np.uint8:
        values = np.abs(values) if values.dtype.kind == "c" else values
        values = values.astype(np.float64 if values.itemsize > 4 else np.float32)
        # Maps mark a lack of data by NaN, by -9999, or by the lowest value that there is.
        known = (np.abs(values) < 1e30) & (values != -9999) & (values != -32768)
        if stretch == MAX:
            low = float(values.min(initial=0, where=known))
            high = float(values.max(initial=low, where=known))
        else:
            if no_data is not None and abs(no_data) < 1e30:
                known &= values != values.dtype.type(no_data)
            low, high = _robust_limits(values, known)
            # A photo that uses half of one of the usual ranges is well exposed already.
            for white in 1, 255, 65535:
                if low >= 0 and white / 2 <= high - low and high <= white:
                    low, high = 0, white
        values = np.where(known, values, low).clip(low, high) - low
        values = cv2.convertScaleAbs(np.ascontiguousarray(values), alpha=255 / (high - low or 1))
        note = f"Its {kind} values from {low:g} to {high:g} are scaled to 0 to 255."
    if values.ndim == 2:
        values = np.repeat(values[..., None], 3, 2)
    return np.ascontiguousarray(values), note


def _robust_limits(values: np.ndarray, known: np.ndarray) -> tuple[float, float]:
    """The lowest and highest values that are no outliers. Small bright objects are none."""
    import cv2

    if not len(raw := _thinned(values[known])):
        return 0.0, 0.0
    # A border of zeros, far below all else, is a lack of data that the file does not declare.
    if 0 < np.mean(raw == 0) < 0.5:
        low, high = np.percentile(raw[raw != 0], [_TAIL, 100 - _TAIL])
        if 0 < 8 * (high - low) < low:
            known, raw = known & (values != 0), raw[raw != 0]
    middle = float(np.median(raw))
    # The median removes hot and dead pixels, however many there are.
    smooth = cv2.medianBlur(np.where(known, values - middle, 0).astype(np.float32), 3)[known]
    low, high = np.percentile(_thinned(smooth), [_TAIL, 100 - _TAIL])
    if low < high:
        reach = _FENCE * (high - low)
        smooth = smooth[(smooth >= low - reach) & (smooth <= high + reach)]
    elif not np.ptp(smooth):  # only thin lines stand out
        smooth = values[known] - middle
    return middle + float(smooth.min()), middle + float(smooth.max())


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // _MOST_VALUES + 1]
