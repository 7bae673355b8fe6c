"""Step 1: the files of ``DATA`` or ``--weak``, and which are worth parsing, by their names."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ....utils.errors import InputError
from ....utils.files import absolute
from ...names import is_image_name
from ..formats.detection import FORMAT_NAMES, SUFFIXES
from ..formats.source import Context
from .splits import OUTSIDE_SPLIT, IdList, files_of_split, voc_lists

_OTHER_COCO_FILES = ("captions_", "person_keypoints_", "labels_", "image_info")


class FoundFiles(NamedTuple):
    """The result of ``find_files``.

    Attributes:
        context: With what ``--split`` turned out to mean.
        candidates: The files whose suffix is that of a format.
        unwanted: Those of them that need no parsing, each with its reason and any warning.
        in_split: Those whose name or folder is the split's. If none is, the records must tell.
    """

    context: Context
    candidates: list[Path]
    unwanted: dict[Path, tuple[str, str]]
    in_split: set[Path]


def find_files(context: Context) -> FoundFiles:
    data = context.data
    if not data.exists():
        raise InputError(f"{data} does not exist. Check the path.")
    files = [path for path in context.files if path.suffix.lower() in SUFFIXES]
    if data.is_file() and not files and _starts_as_json(data):
        files = [data]
    elif data.is_file() and not files and not is_image_name(data.name):
        remedy = "Unpack it." if data.suffix.lower() in (".zip", ".tar", ".gz") else ""
        raise InputError(f"{data} is in none of the formats {FORMAT_NAMES}. {remedy}".strip())
    if lists := _id_lists(context):
        context = replace(context, split=None, ids=IdList.read(lists, context.encoding))
    split, inventory = context.split, context.inventory
    in_split = files_of_split(split, files, context.root, inventory) if split else []
    return FoundFiles(context, files, _unwanted(files, context.ids), set(in_split))


def _starts_as_json(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(64).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")


def _id_lists(context: Context) -> list[Path]:
    """The file that ``--split`` names, or else the nearest lists of that name."""
    if not context.split:
        return []
    if (path := absolute(context.split)).is_file():
        return [path]
    lists = (p for p in context.files if "ImageSets" in p.parts[-3:-1])
    inner = [folder.parent for p in lists for folder in p.parents[:2] if folder.name == "ImageSets"]
    places = [[context.root], [context.root.parent], inner]
    if context.root.name == "label_2":
        places.append([context.root.parent.parent])
    return next(filter(None, (voc_lists(context.split, p, context.inventory) for p in places)), [])


def _unwanted(files: list[Path], ids: IdList | None) -> dict[Path, tuple[str, str]]:
    """Their names show that they are not wanted, and they may be slow to parse."""
    instances = {p.parent for p in files if p.name.startswith("instances_") and p.suffix == ".json"}
    per_image = {(p.parent, p.suffix) for p in files if ids and ids.has(p.stem)}
    unwanted = {}
    for path in files:
        beside_instances = path.parent in instances and path.suffix == ".json"
        if beside_instances and not path.name.startswith("instances_"):
            known = path.name.startswith(_OTHER_COCO_FILES)
            message = "the instances_*.json beside it was read. To use this, name it as DATA."
            unwanted[path] = "beside COCO's instances", "" if known else message
        elif path.parts[-2:] == ("det", "det.txt") and len(files) > 1:
            unwanted[path] = "a detector's", "holds MOT's detections. To use them, name it as DATA."
        elif ids and (path.parent, path.suffix) in per_image and not ids.has(path.stem):
            unwanted[path] = OUTSIDE_SPLIT, ""
    return unwanted
