"""LabelMe: a JSON file beside each photo."""

from __future__ import annotations

import json
from pathlib import Path

from ...output.records import Entry
from .base import Outline, Writer


class LabelMeWriter(Writer):
    def photo_folder(self, split: str) -> Path:
        return self.root

    def add(self, entry: Entry, photo: str, split: str, outlines: list[Outline]) -> None:
        shapes = [
            dict(
                label=self.classes[outline.label],
                points=polygon.tolist(),
                group_id=outline.group,
                shape_type="polygon",
                flags={},
            )
            for outline in outlines
            for polygon in outline.polygons
        ]
        image = dict(
            imagePath=photo, imageData=None, imageHeight=entry["height"], imageWidth=entry["width"]
        )
        text = json.dumps(dict(version="5.0.1", flags={}, shapes=shapes, **image))
        (self.root / f"{entry['id']}.json").write_text(text, "utf-8")
