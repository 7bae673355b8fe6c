"""Between a loose box and the tighter one that its mask suggests.

Boxes are x0, y0, x1, y1 in whole pixels of the image.
"""

from __future__ import annotations

import cv2
import numpy as np

_OUTSIDE = -6.0  # the logit between the two boxes


def tightened(box: np.ndarray, mask: np.ndarray, most: float) -> np.ndarray:
    """``box``, with each side moved in to the bool ``mask`` that spans it, by up to ``most``."""
    if not mask.any():
        return box
    x, y, width, height = cv2.boundingRect(mask.astype(np.uint8))
    rows, columns = mask.shape
    gaps = np.array([x, y, columns - x - width, rows - y - height]) / ([columns, rows] * 2)
    return box + np.floor(gaps.clip(max=most) * np.tile(box[2:] - box[:2], 2)) * [1, 1, -1, -1]


def widened(logits: np.ndarray, tight: np.ndarray, box: np.ndarray, size: int) -> np.ndarray:
    """Square float32 ``logits`` that span ``tight``, as ``(size, size)`` ones that span ``box``."""
    low, high = (tight.reshape(2, 2) - box[:2]) / (box[2:] - box[:2]) * size
    scale = (high - low) / len(logits)
    matrix = np.column_stack([np.diag(scale), low + (scale - 1) / 2])
    wide = cv2.warpAffine(logits, matrix, (size, size), borderMode=cv2.BORDER_REPLICATE)
    centres = np.arange(size)[:, None] + 0.5
    across, down = ((centres > low) & (centres < high)).T
    return np.where(down[:, None] & across, wide, np.float32(_OUTSIDE))
