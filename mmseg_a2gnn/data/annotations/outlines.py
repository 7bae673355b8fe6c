"""Objects' own outlines, as masks. Labelling from boxes never imports this."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..images.decoding import turn_pixels_upright
from ..images.reading import ImageInfo
from .formats.mask_codecs import polygon_mask
from .geometry import scaled_points, stored_size
from .records import Record, Shape


def object_mask(
    parts: Sequence[Shape], record: Record, info: ImageInfo, stored: bool = False
) -> np.ndarray | None:
    """``(H, W)`` bool in the upright image, or None for an object that has only a box.

    COCO's masks are only there if its file was read with ``Context.outlines``.

    Args:
        parts: One of ``geometry.objects(record.shapes)``.
        stored: What ``geometry.drawn_on_stored_pixels`` says of ``record``.

    Raises:
        Unreadable: The outline is damaged, or is not of the image's size.
    """
    width, height = stored_size(info) if stored else (info.width, info.height)
    masks = [
        part.outline(height, width)
        if part.outline
        else polygon_mask([scaled_points(part, record, width, height)], height, width)
        for part in parts
        if part.outline or part.kind == "polygon"
    ]
    if not masks:
        return None
    mask = np.logical_or.reduce(masks)
    return turn_pixels_upright(mask, info.orientation) if stored else mask
