"""CreateML's JSON, as Apple, LabelImg and Roboflow write it. A box is its centre and its size."""

from __future__ import annotations

from typing import Any

from ...text import expect, fields, file_name, keys_of, name, numbers
from ..records import Annotations, Record, Shape
from .shapes import centred_box
from .source import Source

_IMAGE_KEYS = ("image", "imagefilename", "imagepath", "image_name", "filename", "path")


def _entries(source: Source) -> list[Any]:
    return source.json if isinstance(source.json, list) else [source.json]


def owns(source: Source) -> bool:
    return any(
        keys & set(_IMAGE_KEYS) and keys & {"annotations", "annotation"} and "images" not in keys
        for keys in map(keys_of, _entries(source)[:10])
    )


def read(source: Source, found: Annotations) -> None:
    for index, entry in enumerate(_entries(source)):
        with found.reading(source.path, f"[{index}]"):
            entry = fields(entry, "an image")
            image = file_name(next((entry[k] for k in _IMAGE_KEYS if k in entry), None), "`image`")
            items = expect(entry.get("annotations", entry.get("annotation")), list, "`annotations`")
            # LabelImg writes a file for each image, and the name in it may have gone stale.
            own = [source.path.stem] * (len(_entries(source)) == 1)
            found.records.append(record := Record(source.path, [image, *own]))
            for number, item in enumerate(items):
                with found.shape(record, place := f"[{index}].annotations[{number}]"):
                    item = fields(item, "an annotation")
                    box = fields(item.get("coordinates"), "`coordinates`")
                    points = centred_box(*numbers(box, "x", "y", "width", "height"))
                    label = name(item.get("label"), "`label`")
                    record.shapes.append(Shape("box", label, points, place))
