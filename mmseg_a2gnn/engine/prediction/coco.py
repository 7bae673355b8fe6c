"""COCO's results format, and the ids in it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from ...utils.errors import InputError
from .photos import Photo
from .tiles import Detection


class CocoIds:
    """The ids of the COCO file ``source``. Without one, images and categories count from 1."""

    def __init__(self, source: Path | None) -> None:
        self.source = source
        self._images: dict[str, list[tuple[tuple[str, ...], Any]]] = {}
        if source is None:
            return
        try:
            data = json.loads(source.read_bytes())
            self._categories = {entry["name"]: entry["id"] for entry in data["categories"]}
            for entry in data["images"]:
                parts = PurePosixPath(entry["file_name"].replace("\\", "/")).parts
                self._images.setdefault(parts[-1], []).append((parts, entry["id"]))
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"--ids: {source} cannot be read ({error!r}). Name a COCO file with `images` and "
                "`categories`."
            ) from error

    def of_images(self, photos: Sequence[Photo]) -> list[Any]:
        if self.source is None:
            return list(range(1, len(photos) + 1))
        taken: dict[Any, Path] = {}
        for path in (photo.path for photo in photos):
            named = self._images.get(path.name, [])
            if len(named) > 1:
                named = [entry for entry in named if path.parts[-len(entry[0]) :] == entry[0]]
            if len(named) != 1 or taken.setdefault(named[0][1], path) != path:
                raise InputError(
                    f"--ids: {self.source} has no entry that is {path}'s alone. Add one, or leave "
                    "out the image."
                )
        return list(taken)

    def of_categories(self, names: Sequence[str]) -> list[Any]:
        if self.source is None:
            return list(range(1, len(names) + 1))
        if absent := [name for name in names if name not in self._categories]:
            raise InputError(f"--ids: {self.source} lacks the categories {absent}. Add them.")
        return [self._categories[name] for name in names]


def image_entry(photo: Photo, image_id: Any) -> dict[str, Any]:
    size = dict(width=photo.info.width, height=photo.info.height)
    return dict(id=image_id, file_name=str(photo.path), **size, mask=f"masks/{photo.id}.png")


def result_entry(found: Detection, photo: Photo, image_id: Any, category: Any) -> dict[str, Any]:
    x0, y0, x1, y1 = found.box.tolist()
    bbox = [round(value, 2) for value in (x0, y0, x1 - x0, y1 - y0)]
    entry = dict(image_id=image_id, category_id=category, bbox=bbox, score=found.score)
    if found.mask is not None:
        entry["segmentation"] = found.mask.to_rle(photo.shape)
    return entry
