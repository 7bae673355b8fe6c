"""The table of formats. A new format is one file in this folder and one row here."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..records import Annotations
from . import (
    box_table,
    clicks,
    coco,
    createml,
    cvat,
    label_studio,
    labelme,
    mot,
    rows,
    tags,
    via,
    voc,
    yolo,
    yolo_sets,
)
from .source import Source


class Format(NamedTuple):
    """One kind of annotation file.

    Attributes:
        owns: Whether a file with one of the suffixes is its own.
        read: Adds the file's records and classes. Both calls may raise ``Unreadable``.
        per_image: A file is about one image, and is named after it.
    """

    name: str
    suffixes: tuple[str, ...]
    owns: Callable[[Source], bool]
    read: Callable[[Source, Annotations], None]
    per_image: bool = False


XML, JSON, CSV, TEXT, YAML = (".xml",), (".json",), (".csv", ".tsv"), (".txt",), (".yaml", ".yml")
#: Files that describe a whole YOLO data set.
SETS = (".data", *YAML)

#: Of the rows that own a file, the first gets it, so the stricter tests stand first.
FORMATS = (
    Format("VOC", XML, voc.owns, voc.read, per_image=True),
    Format("CVAT", XML, cvat.owns, cvat.read),
    Format("LabelMe", JSON, labelme.owns, labelme.read, per_image=True),
    Format("Label Studio", JSON, label_studio.owns_json, label_studio.read_json),
    Format("VIA", JSON, via.owns_json, via.read_json),
    Format("CreateML", JSON, createml.owns, createml.read),
    Format("COCO", JSON, coco.owns, coco.read),
    Format("What's the Point", JSON, clicks.owns_json, clicks.read_json),
    Format("Label Studio", CSV, label_studio.owns_csv, label_studio.read_csv),
    Format("VIA", CSV, via.owns_csv, via.read_csv),
    Format("CSV", CSV, box_table.owns, box_table.read),
    Format("CSV", CSV + TEXT, clicks.owns_per_image, clicks.read_per_image, per_image=True),
    Format("CSV", CSV, clicks.owns_csv, clicks.read_csv),
    Format("CSV", CSV, tags.owns_one_hot, tags.read_one_hot),
    Format("CSV", CSV, tags.owns, tags.read),
    Format("YOLO", YAML, yolo_sets.owns_yaml, yolo_sets.read_yaml),
    Format("YOLO", (".data",), yolo_sets.owns_darknet, yolo_sets.read_darknet),
    Format("VOC", TEXT, voc.owns_class_list, voc.read_class_list),
    Format("Keras YOLO", TEXT, yolo.owns_packed, yolo.read_packed),
    Format("KITTI", TEXT, rows.owns_kitti, rows.read_kitti, per_image=True),
    Format("DOTA", TEXT, rows.owns_dota, rows.read_dota, per_image=True),
    Format("MOT", TEXT, mot.owns_mot, mot.read_mot),
    Format("VisDrone", TEXT, mot.owns_visdrone, mot.read_visdrone, per_image=True),
    Format("YOLO", TEXT, yolo.owns, yolo.read, per_image=True),
    Format("YOLO", TEXT, yolo_sets.owns_list, yolo_sets.read_list),
)
SUFFIXES = frozenset(suffix for row in FORMATS for suffix in row.suffixes)
FORMAT_NAMES = ", ".join(dict.fromkeys(row.name for row in FORMATS))


def format_of(source: Source) -> Format | None:
    """A file of another suffix only gets here if the user named it, and it starts as JSON."""
    suffix = source.path.suffix.lower() if source.path.suffix.lower() in SUFFIXES else ".json"
    return next((row for row in FORMATS if suffix in row.suffixes and row.owns(source)), None)
