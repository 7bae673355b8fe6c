"""A run's own copy of its labels, ``DIR/data``: COCO files, masks, and pieces of large images."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ...data.images.reading import read_image
from ...output.mask_files import png_bytes
from ...structures import Instance
from ...structures.boxes import Window, corners, neighbours_of
from ...utils.console import progress, say
from ..prediction.tiles import Tiling, window_corners
from .examples import Example, Masks, whole


class _CocoFile:
    """Categories have the ids of the masks' values. Paths are relative to its folder."""

    def __init__(self, path: Path, classes: Sequence[str], for_detector: bool) -> None:
        self.path, self.classes, self.for_detector = path, classes, for_detector
        self.images: list[dict[str, Any]] = []
        self.annotations: list[dict[str, Any]] = []

    def add(self, masks: Masks, pieces: Sequence[tuple[dict[str, Any], Window]]) -> None:
        """Each piece is a COCO image, and its window in the image of ``masks``."""
        boxes = corners(shape.box for shape in masks.shapes)
        bounds = window_corners([window for _, window in pieces])
        labels = None if self.for_detector else masks.read_labels()
        near = neighbours_of(bounds, boxes)
        for (image, window), bound, indices in zip(pieces, bounds, near, strict=True):
            if labels is not None:
                image = dict(image, mask=f"{self.path.stem}/{image['id']}.png")
                (path := self.path.parent / image["mask"]).parent.mkdir(exist_ok=True)
                path.write_bytes(png_bytes(np.ascontiguousarray(labels[window])))
            self.images.append(image)
            for index in indices:
                shape, origin = masks.shapes[index], np.tile(bound[:2], 2)
                x0, y0, x1, y1 = (
                    boxes[index].clip(origin, np.tile(bound[2:], 2)) - origin
                ).tolist()
                fields: dict[str, Any] = dict(bbox=[x0, y0, x1 - x0, y1 - y0])
                fields["area"] = (x1 - x0) * (y1 - y0)
                if self.for_detector and shape.rle and fields["area"]:
                    part = Instance.of(Instance.from_rle(shape.rle).crop(window))
                    fields.update(part.to_coco((image["height"], image["width"])))
                if fields["area"]:
                    owner = dict(image_id=image["id"], category_id=shape.box.label)
                    number, crowd = len(self.annotations) + 1, int(shape.ignored)
                    self.annotations.append(dict(id=number, **owner, iscrowd=crowd, **fields))

    def save(self) -> None:
        categories = [dict(id=i, name=name) for i, name in enumerate(self.classes) if i]
        data = dict(info={}, images=self.images, categories=categories)
        self.path.write_text(json.dumps(dict(data, annotations=self.annotations)))


class DataWriter:
    """Writes ``train.json``, ``val.json`` and ``truth.json`` into ``folder``.

    Args:
        for_detector: Write a mask for each object, and not one for each image.
        stretch: The rule that scales deep images, of which the pieces have 8 bits.
    """

    def __init__(
        self, folder: Path, classes: Sequence[str], for_detector: bool, stretch: str
    ) -> None:
        self.folder, self.stretch, self._count = folder, stretch, 0
        self._files = {
            name: _CocoFile(folder / f"{name}.json", classes, for_detector)
            for name in ("train", "val", "truth")
        }

    def write(self, name: str, examples: Sequence[Example], tiling: Tiling | None) -> None:
        """Write ``train`` or ``val``. An image that is larger than a tile is cut up."""
        spared = 0
        with progress(f"Copying the labels of {name}", len(examples), delay=2) as bar:
            for example in examples:
                windows = tiling.pieces(example.window) if tiling else [example.window]
                if name == "train":
                    spared += len(windows) - len(windows := _fewer_empty(windows, example))
                pieces = list(zip(self._images(example, windows), windows, strict=True))
                self._files[name].add(example.labels, pieces)
                if name == "val" and example.truth:
                    self._files["truth"].add(example.truth, pieces)
                bar.update()
        if spared:
            say(f"Left out {spared} empty pieces of large images, which would outnumber the rest.")
        self._files[name].save()
        if name == "val" and self._files["truth"].images:
            self._files["truth"].save()

    def _images(self, example: Example, windows: Sequence[Window]) -> list[dict[str, Any]]:
        is_cut = list(windows) != [whole(example.info)]
        pixels = read_image(example.path, self.stretch) if is_cut else None
        images = []
        for rows, columns in windows:
            self._count += 1
            image = dict(id=self._count, file_name=str(example.path), source=example.id)
            image.update(width=columns.stop - columns.start, height=rows.stop - rows.start)
            if pixels is not None:
                suffix = "jpg" if example.path.suffix.lower() in (".jpg", ".jpeg") else "png"
                file = f"pieces/{self._count}.{suffix}"
                image.update(file_name=file, left=columns.start, top=rows.start)
                (self.folder / "pieces").mkdir(exist_ok=True)
                piece = Image.fromarray(pixels[rows, columns])
                piece.save(self.folder / file, quality=95, subsampling=0, compress_level=1)
            images.append(image)
        return images


def _fewer_empty(windows: Sequence[Window], example: Example) -> list[Window]:
    """All that have an object, and as many others, or one."""
    near = neighbours_of(window_corners(windows), corners(example.objects))
    full = [index for index, found in enumerate(near) if len(found)]
    empty = np.random.default_rng(0).permutation(np.setdiff1d(range(len(windows)), full))
    return [windows[index] for index in sorted([*full, *empty[: max(len(full), 1)]])]
