"""Masks as PNG files: how we write them, and how we read what an editor has saved."""

from __future__ import annotations

import io
from collections.abc import Collection
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from ..data.images.reading import read_scribble
from ..structures import IGNORE
from ..utils.constants import PALETTE
from ..utils.errors import Unreadable
from ..utils.files import digest

SIGNATURE = "a2gnn"
_LABEL_OF = {tuple(colour): label for label, colour in enumerate(PALETTE.tolist())}


def pixel_digest(mask: np.ndarray) -> str:
    return digest(str(mask.shape).encode() + mask.astype(np.uint8).tobytes())


def png_bytes(mask: np.ndarray, signed: bool = False) -> bytes:
    """A palette PNG. A signed one carries a digest of its pixels, which any edit breaks."""
    image, info, buffer = Image.fromarray(mask), PngImagePlugin.PngInfo(), io.BytesIO()
    image.putpalette(PALETTE.tobytes())
    if signed:
        info.add_text(SIGNATURE, pixel_digest(mask))
    image.save(buffer, "PNG", pnginfo=info, compress_level=3)
    return buffer.getvalue()


def read_mask_file(path: Path, expected: Collection[int]) -> np.ndarray:
    """``(H, W)`` labels. Editors renumber palettes, so our colours count for more than indices.

    A palette of other colours is read by index, but only if its indices are among the
    ``expected`` labels and none of our colours has moved.
    """
    values = read_scribble(path)
    with Image.open(path) as image:
        if image.mode != "P":
            return values
        palette = np.reshape(image.getpalette() or [], (-1, 3)).tolist()
        indices = np.asarray(image)
        used = np.flatnonzero(image.histogram()).tolist()
    colours = {i: tuple(palette[i]) if i < len(palette) else (i, i, i) for i in used}
    if all(colour == (i, i, i) for i, colour in colours.items()):
        return indices
    labels = {i: _LABEL_OF[colour] for i, colour in colours.items() if colour in _LABEL_OF}
    if len(labels) == len(used):
        lookup = np.zeros(256, np.uint8)
        lookup[list(labels)] = list(labels.values())
        return lookup[indices]
    known = {0, IGNORE, *expected}
    if set(used) <= known and all(i == label or label not in known for i, label in labels.items()):
        return indices
    strange = next(colour for i, colour in colours.items() if i not in labels)
    raise Unreadable(
        f"has the colour #{bytes(strange).hex()}, which is no class's. Paint with the mask's own "
        "colours, without smoothing.",
        "unknown value",
    )


def holds_indices(path: Path, mask: np.ndarray) -> bool:
    """Whether a stock loader, which takes the file's values as they are, would get ``mask``."""
    with Image.open(path) as image:
        plain = image.format == "PNG" and image.mode in ("P", "L")
        return plain and np.array_equal(np.asarray(image), mask)
