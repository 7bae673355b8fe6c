"""Masks as PNG files: how we write them, and how we read what an editor has saved."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from ..data.images.decoding import opened
from ..data.masks.label_maps import read_label_map
from ..data.masks.legends import Legend
from ..data.masks.reader import as_class, object_of
from ..structures import IGNORE
from ..utils.constants import PALETTE
from ..utils.files import digest
from .records import Entry, MaskFacts, as_sample

SIGNATURE = "a2gnn"


def pixel_digest(mask: np.ndarray) -> str:
    return digest(str(mask.shape).encode() + mask.astype(np.uint8, copy=False).tobytes())


def png_bytes(mask: np.ndarray, signed: bool = False) -> bytes:
    """A palette PNG. A signed one carries a digest of its pixels, which any edit breaks."""
    image, info, buffer = Image.fromarray(mask), PngImagePlugin.PngInfo(), io.BytesIO()
    image.putpalette(PALETTE.tobytes())
    if signed:
        info.add_text(SIGNATURE, pixel_digest(mask))
    image.save(buffer, "PNG", pnginfo=info, compress_level=3)
    return buffer.getvalue()


def mask_facts(mask: np.ndarray, data: bytes) -> MaskFacts:
    """Of a mask whose file holds ``data``."""
    counts = Image.fromarray(mask).histogram()
    pixels = [[label, count] for label, count in enumerate(counts) if count]
    return MaskFacts(file_digest=digest(data), pixel_digest=pixel_digest(mask), pixels=pixels)


def read_mask_file(path: Path, entry: Entry | None) -> np.ndarray:
    """``(H, W)`` uint8 labels of a mask in the folder, on which a person may have painted."""
    with opened(path.read_bytes()) as image:
        is_plain = image.mode == "P" and "transparency" not in image.info
        if is_plain and image.getpalette() == PALETTE.ravel().tolist():
            return np.asarray(image)
    expected = [*entry["labels"], *(label for label, _ in entry["pixels"])] if entry else []
    # The next run may know more classes than the last, so it checks the values. The lightest are
    # more likely a blurred white.
    values = {*range(192), *expected} - {IGNORE}
    legend = Legend(dict.fromkeys(values, ""), "classes.txt")
    mask = read_label_map(path, legend, expected=expected, strict=True).values
    if mask.dtype != bool:
        return mask
    if not (entry and entry["labels"]) or mask.shape != (entry["height"], entry["width"]):
        return mask * np.uint8(IGNORE)
    sample = as_sample(entry)
    return as_class(object_of(mask, sample)[0], sample.labels, sample)


def holds_indices(path: Path, mask: np.ndarray) -> bool:
    """Whether a stock loader, which takes the file's values as they are, would get ``mask``."""
    with Image.open(path) as image:
        plain = image.format == "PNG" and image.mode in ("P", "L")
        return plain and np.array_equal(np.asarray(image), mask)
