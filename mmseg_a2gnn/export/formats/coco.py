"""COCO: ``annotations/instances_SPLIT.json``, and the photos in ``images/SPLIT``."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...ops.polygons import Polygon, trace
from ...output.records import Entry, Manifest, entry_objects
from ...output.states import is_marked_whole
from ...output.summary import coco_marks, crowd_masks
from ...structures.instances import Instance
from ...utils.console import warn
from ...utils.files import write_atomic
from .base import Outline, Writer


class CocoWriter(Writer):
    is_dataset = True

    def __init__(self, root: Path, manifest: Manifest) -> None:
        super().__init__(root, manifest)
        if shift := max(1 - min(manifest["category_ids"], default=1), 0):
            warn(f"Category ids are raised by {shift}, since many readers take 0 for no class.")
        self.category_ids = [None, *(number + shift for number in manifest["category_ids"])]
        self.images: dict[str, list[dict[str, Any]]] = {}
        self.ids: dict[str, list[int | None]] = {}

    def trace(self, region: Instance) -> list[Polygon]:
        return trace(region)

    def fill(self, polygons: list[Polygon], size: tuple[int, int]) -> Instance:
        return Instance.from_polygons(polygons, size)

    def add(self, entry: Entry, photo: str, split: str, outlines: list[Outline]) -> None:
        size = dict(width=entry["width"], height=entry["height"])
        self.images.setdefault(split, []).append(
            dict(id=entry["image_id"], file_name=photo, **size)
        )
        shapes = list(map(_instance, outlines))
        masks = [mask for _, mask in entry_objects(entry)]
        for outline, (*_, shape) in zip(outlines, shapes, strict=True):
            shape.update(coco_marks(entry, masks[outline.group - 1]) if masks else {})
        for box, mask in crowd_masks(entry):
            shapes.append((box["label"], box["id"], dict(bbox=box["bbox"], iscrowd=1, **mask)))
        marks = dict(corrected=True) if is_marked_whole(entry) else {}
        self.ids.setdefault(split, []).extend(own_id for _, own_id, _ in shapes)
        # Annotations wait on disk, since their ids are only settled when all have been seen.
        with (self.root / f"{split}.lines").open("a", encoding="utf-8") as stream:
            for label, _, shape in shapes:
                owner = dict(image_id=entry["image_id"], category_id=self.category_ids[label])
                print(json.dumps(owner | shape | marks, separators=(",", ":")), file=stream)

    def finish(self) -> None:
        for split in self.images:
            write_atomic(self.root / f"annotations/instances_{split}.json", self._json(split))
            (self.root / f"{split}.lines").unlink()

    def _json(self, split: str) -> Iterator[str]:
        names = list(zip(self.category_ids, self.classes, strict=True))[1:]
        head = dict(
            info=dict(description="Model-labelled masks from mmseg-a2gnn"),
            licenses=[],
            images=self.images[split],
            categories=[dict(id=i, name=name, supercategory="") for i, name in names],
        )
        yield json.dumps(head)[:-1] + ', "annotations": ['
        # The user's ids stay, but for 0, which pycocotools takes for "no match", and for repeats.
        highest, taken = max([0, *filter(None, self.ids[split])]), set[int]()
        with (self.root / f"{split}.lines").open(encoding="utf-8") as stream:
            for number, line in zip(self.ids[split], stream, strict=True):
                if not number or number in taken:
                    number = highest = highest + 1
                yield f'{"," * bool(taken)}{{"id":{number},{line[1:]}'
                taken.add(number)
        yield "]}\n"


def _instance(outline: Outline) -> tuple[int, int | None, dict[str, Any]]:
    """Its label, its own id and its fields. The box is the user's, unless the mask outgrew it."""
    x0, y0, x1, y1 = outline.region.corners
    bbox: list[float] = [x0, y0, x1 - x0, y1 - y0]
    if outline.box:
        x, y, w, h = outline.box["bbox"]
        bbox = outline.box["bbox"] if max(x - x0, y - y0, x1 - x - w, y1 - y - h) <= 1 else bbox
    polygons = [np.ravel(polygon).tolist() for polygon in outline.polygons]
    shape = dict(bbox=bbox, area=outline.region.area, iscrowd=0, segmentation=polygons)
    return outline.label, outline.box["id"] if outline.box else None, shape
