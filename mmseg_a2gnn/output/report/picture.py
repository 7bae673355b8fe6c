"""One picture of an output folder: photos with their boxes above, and with their masks below."""

from __future__ import annotations

import io
import json
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

_HEIGHT = 240
_COLOURS = np.array([[0, 0, 0], [0, 190, 255], [255, 60, 200], [140, 255, 0]], np.uint8)


def before_and_after(out: Path) -> bytes:
    """A JPEG. Meant for a few images with up to three classes each."""
    columns = []
    for image_id in json.loads((out / "manifest.json").read_bytes())["images"]:
        entry = json.loads((out / f"state/images/{image_id}.json").read_bytes())
        photo = Image.open(entry["path"]).convert("RGB")
        colours = np.zeros((256, 3), np.uint8)
        colours[entry["labels"]] = _COLOURS[1 + np.arange(len(entry["labels"])) % 3]
        mask = np.asarray(Image.open(out / f"masks/{image_id}.png"))
        after = Image.blend(photo, Image.fromarray(colours[mask]), 0.55)
        for box in entry["boxes"]:
            x, y, w, h = box["bbox"]
            outline = tuple(colours[box["label"]].tolist())
            ImageDraw.Draw(photo).rectangle((x, y, x + w, y + h), outline=outline, width=4)
        size = photo.width * _HEIGHT // photo.height, _HEIGHT
        columns.append(np.vstack([np.asarray(image.resize(size)) for image in (photo, after)]))
    buffer = io.BytesIO()
    Image.fromarray(np.hstack(columns)).save(buffer, "JPEG", quality=88)
    return buffer.getvalue()
