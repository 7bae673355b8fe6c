"""Human masks. Only scoring imports this."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..data.annotations.discovery.inventory import Inventory
from ..data.classes import BACKGROUND, VOC_CLASSES, class_key
from ..data.images.reading import read_scribble
from ..data.names import image_stem
from ..data.text import name as text_of
from ..data.text import parse_json, read_text
from ..structures import IGNORE
from ..structures.rle import WHOLE, as_rle, decode, encode
from ..utils.errors import InputError, Unreadable
from .average_precision import Region
from .pairing import nearest


def _read_png(path: Path) -> np.ndarray:
    try:
        return read_scribble(path)
    except Unreadable as fault:
        raise InputError(f"{path}: {fault}") from fault


class PngTruth:
    """A VOC root, or a folder of class masks.

    Their values are VOC's if all of ``classes`` are, in a VOC root; otherwise lines of ``classes``.
    """

    def __init__(self, root: Path, classes: Sequence[str]) -> None:
        voc = (root / "SegmentationClass").is_dir()
        self.folder = root / "SegmentationClass" if voc else root
        self.objects = root / "SegmentationObject"
        self.names = [class_key(name) for name in classes]
        if voc and set(self.names) <= {BACKGROUND, *VOC_CLASSES}:
            self.names = [BACKGROUND, *VOC_CLASSES]

    def __contains__(self, image: str) -> bool:
        return (self.folder / f"{image}.png").is_file()

    @property
    def images(self) -> list[str]:
        """The masks' paths from their folder, without the suffix."""
        files = Inventory().under(self.folder)
        names = [p.relative_to(self.folder).as_posix() for p in files if p.suffix == ".png"]
        return [name.removesuffix(".png") for name in names]

    def mask(self, image: str) -> np.ndarray:
        """``(H, W)`` indices into ``names``, or ``IGNORE``."""
        mask = _read_png(path := self.folder / f"{image}.png")
        if (top := mask[mask != IGNORE].max(initial=0)) >= len(self.names):
            raise InputError(f"{path} has the value {top}, which is no line of classes.txt.")
        return mask

    def regions(self, image: str) -> list[Region]:
        if not (path := self.objects / f"{image}.png").is_file():
            return []
        objects, mask, regions = _read_png(path), self.mask(image), []
        for value in sorted(set(np.unique(objects).tolist()) - {0, IGNORE}):
            inside = objects == value
            label = np.bincount(mask[inside], minlength=IGNORE)[:IGNORE].argmax()
            rle = encode(inside, WHOLE, mask.shape)["segmentation"]
            regions.append(Region(image, self.names[label], rle))
        return regions


class CocoTruth:
    """COCO JSON with masks, read as ``PngTruth`` is. Crowds are ignored."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        try:
            data = parse_json(read_text(path, encoding))
            self.categories = {c["id"]: class_key(text_of(c["name"])) for c in data["categories"]}
            self.images = {image["file_name"]: image for image in data["images"]}
            self._by_stem: dict[str, list[str]] = defaultdict(list)
            for name in self.images:
                self._by_stem[image_stem(name)].append(name)
            self.annotations: dict[Any, list[dict[str, Any]]] = defaultdict(list)
            for annotation in data["annotations"]:
                if annotation.get("segmentation"):
                    self.annotations[annotation["image_id"]].append(annotation)
        except Unreadable as fault:
            raise InputError(f"{path}: {fault}") from fault
        except (KeyError, TypeError) as error:
            raise InputError(f"{path} is not COCO JSON: {error!r}. Name a file that is.") from error
        if not self.annotations:
            raise InputError(f"{path} has no `segmentation`. Name a file with human masks.")
        self.names = list(dict.fromkeys([BACKGROUND, *self.categories.values()]))

    def __contains__(self, image: str) -> bool:
        return image in self.images or len(self._by_stem.get(image, [])) == 1

    def _entry(self, image: str) -> dict[str, Any]:
        """By its ``file_name``, or by a stem that no other image has."""
        return self.images.get(image) or self.images[self._by_stem[image][0]]

    def name_of(self, image: Path) -> str:
        """The key of ``images`` for an image file."""
        try:
            if names := self._by_stem.get(image.stem):
                return nearest(names, image)
        except Unreadable as fault:
            raise InputError(f"{self.path}: {fault}") from fault
        raise InputError(f"{image} is not in {self.path}. Name the file that has its masks.")

    def regions(self, image: str, crowds: bool = False) -> list[Region]:
        entry = self._entry(image)
        shape = entry["height"], entry["width"]
        return [
            Region(image, self.categories[a["category_id"]], as_rle(a["segmentation"], shape))
            for a in self.annotations[entry["id"]]
            if bool(a.get("iscrowd") or a.get("ignore")) == crowds
        ]

    def mask(self, image: str) -> np.ndarray:
        mask = np.zeros((self._entry(image)["height"], self._entry(image)["width"]), np.uint8)
        for region in self.regions(image, crowds=True):
            mask[decode(region.rle)] = IGNORE
        parts = [
            (decode(region.rle), self.names.index(str(region.label)))
            for region in self.regions(image)
        ]
        for part, label in sorted(parts, key=lambda pair: -pair[0].sum()):
            mask[part] = label
        return mask
