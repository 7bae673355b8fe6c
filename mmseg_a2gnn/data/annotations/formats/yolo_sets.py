"""The files that list a YOLO data set's images: Ultralytics' YAML, and Darknet's lists."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ....utils.errors import Unreadable
from ...classes import read_class_file
from ...names import IMAGE_FOLDERS, image_stem, is_image_name, is_split_name, path_parts, split_key
from ...text import name
from ..discovery.inventory import is_within
from ..records import Annotations, Record
from . import yolo
from .rows import owns_dota, owns_kitti
from .source import Context, Source

_SETTINGS = ("path", "names", "nc", "download", "task", "classes", "backup", "eval")


@dataclass
class _Paths:
    """Finds paths that were written on another machine, or for another working directory.

    Attributes:
        home: The folder of the file that has them. What lies in it comes first.
        moved: A path with ``..`` was found in ``home``, so the others cannot mean a neighbour.
    """

    context: Context
    home: Path
    moved: bool = False
    _folders: dict[Any, list[Path]] = field(default_factory=dict)
    _labels: dict[Path, list[Path]] = field(default_factory=dict)

    def label_folders(self, folder: Path) -> list[Path]:
        """Where the labels of the images in ``folder`` may be: there, or in its twin."""
        if folder not in self._labels:
            self._labels[folder], parts = [folder], folder.parts
            if at := max((i for i, p in enumerate(parts) if p.lower() in IMAGE_FOLDERS), default=0):
                twin = ["labels", *parts[at + 1 :]]
                self._labels[folder] += self.context.inventory.folders_at(Path(*parts[:at]), twin)
        return self._labels[folder]

    def label_file(self, image: Path) -> Path | None:
        for folder in self.label_folders(image.parent):
            listing = self.context.inventory.listing(folder)
            for path in listing.files_named(f"{image_stem(image.name)}.txt"):
                # `a.txt` is not the label of `A.jpg` if there is an `a.jpg` too.
                twins = self.context.inventory.listing(image.parent).images_with_stem(path.stem)
                if not twins or image in twins:
                    return path
        return None

    def _options(self, text: str, roots: tuple[Path, ...]) -> list[Path]:
        """What a folder's path may mean: as written first, then with less and less of its start."""
        if (text, roots) not in self._folders:
            parts = path_parts(text)
            tail = [part for part in parts if part != ".."]
            starts = (Path("/"),) if text.startswith(("/", "\\")) else roots
            routes = [(start, parts) for start in starts]
            routes += [(root, tail[i:]) for i in range(len(tail) + 1) for root in roots]
            options = []
            for start, route in routes:
                literal = Path(os.path.normpath(start.joinpath(*route)))
                options += self.context.inventory.folders_at(start, route) or [literal]
            if self.moved and ".." in parts:
                options = [path for path in options if is_within(path, self.home)]
            self._folders[text, roots] = list(dict.fromkeys(options))
        return self._folders[text, roots]

    def locate(self, text: Any, *roots: Path) -> Path:
        """A file or a folder. If there is none, where it would be."""
        written = name(text, "a path").strip().replace("\\", "/").rstrip("/")
        above, slash, last = written.rpartition("/")
        folders, inventory = self._options(above + slash, roots), self.context.inventory
        found: list[Path] = []
        for folder in folders:
            there = inventory.files_at(folder, [last or "."])
            there = there or inventory.folders_at(folder, path_parts(last))
            if not there and is_image_name(last) and self.label_file(folder / last):
                there = [folder / last]
            if there and is_within(there[0], self.home) and self._is_labelled(there[0]):
                self.moved |= written.startswith("..") and there[0].parent != folders[0]
                return there[0]
            found += there
        return found[0] if found else Path(os.path.normpath(folders[0] / last))

    def _is_labelled(self, path: Path) -> bool:
        if not os.path.isdir(path):
            return True
        return any(map(self.label_file, self.context.inventory.images_under(path)))

    def listed(self, source: Source, *roots: Path) -> list[Path]:
        return [self.locate(line, source.path.parent, *roots) for _, line in source.lines]


def owns_yaml(source: Source) -> bool:
    if not isinstance(source.yaml, dict):
        return False
    has_paths = any(isinstance(source.yaml.get(key), str) for key in ("train", "val"))
    return "names" in source.yaml or (has_paths and "nc" in source.yaml)


def read_yaml(source: Source, found: Annotations) -> None:
    data, home = source.yaml, source.path.parent
    paths = _Paths(source.context, home)
    root = paths.locate(data["path"], home, home.parent) if data.get("path") else home
    paths.moved = False
    legend = yolo.yaml_legend(data, source.path, source.context)
    _read_splits(source, data, legend, paths, (root, home), found)


def _settings(source: Source) -> dict[str, str]:
    pairs = (line.partition("=") for _, line in source.lines)
    return {key.strip(): value.strip() for key, _, value in pairs}


def owns_darknet(source: Source) -> bool:
    return bool({"train", "valid", "names"} & _settings(source).keys())


def read_darknet(source: Source, found: Annotations) -> None:
    data, paths = _settings(source), _Paths(source.context, source.path.parent)
    file = paths.locate(data.get("names") or "obj.names", paths.home)
    with found.reading(file):
        legend = yolo.Legend(dict(enumerate(read_class_file(file, source.context.encoding))), file)
        _read_splits(source, data, legend, paths, (paths.home,), found)


def owns_list(source: Source) -> bool:
    """Only the one that the user names: in a folder, the labels are found without it."""
    return source.named


def read_list(source: Source, found: Annotations) -> None:
    paths = _Paths(source.context, source.path.parent)
    legend = yolo.legend_near(paths.home, source.context)
    _read_labels(dict.fromkeys(paths.listed(source), ""), {}, legend, paths, found)


def _wanted(keys: Iterable[str], split: str | None) -> list[str]:
    keys = list(keys)
    alike = [key for key in keys if split and split_key(key) == split_key(split)]
    return [key for key in alike if key == split] or alike or keys


def _read_splits(
    source: Source,
    data: Mapping[str, Any],
    legend: yolo.Legend,
    paths: _Paths,
    roots: tuple[Path, ...],
    found: Annotations,
) -> None:
    inventory = source.context.inventory
    splits: dict[str, list[Path]] = {}
    for key, value in data.items():
        entries = value if isinstance(value, list) else [value]
        if is_split_name(key):
            entries = [entry for entry in entries if entry not in ("", "null", "~")]
            splits[key] = [paths.locate(entry, *roots) for entry in entries]
        elif key not in _SETTINGS:  # a split of another name is known by its labels
            texts = [
                e for e in entries if isinstance(e, str) and e.isprintable() and e.strip(" ./")
            ]
            places = [paths.locate(text, *roots) for text in texts]
            splits[key] = [p for p in places if _holds_labels(p, paths)]

    images: dict[Path, str] = {}
    folders: dict[Path, str] = {}
    for key in _wanted((key for key in splits if splits[key]), source.context.split):
        for place in splits[key]:
            if os.path.isdir(place):
                inside = [p for p in inventory.images_under(place) if not inventory.is_original(p)]
                images = dict.fromkeys(inside, key) | images
                folders |= dict.fromkeys(paths.label_folders(place), key)
            elif twins := paths.label_folders(place)[1:]:  # the images may be under --images
                folders |= dict.fromkeys(twins, key)
            elif os.path.exists(place) or key in ("train", source.context.split):
                found.companions.append(place)
                with found.reading(place):
                    listed = paths.listed(Source(place, source.context), *roots)
                    images = dict.fromkeys(listed, key) | images
            else:
                found.warning("missing split", place, f"the `{key}` images are not there.")
    _read_labels(images, folders, legend, paths, found)


def _holds_labels(place: Path, paths: _Paths) -> bool:
    if os.path.isdir(place):
        return any(map(paths.label_file, paths.context.inventory.images_under(place)))
    if place.suffix.lower() != ".txt" or not os.path.isfile(place):
        return False
    lines = Source(place, paths.context).lines
    return bool(lines) and all(is_image_name(line) for _, line in lines)


def _read_labels(
    images: dict[Path, str],
    folders: dict[Path, str],
    legend: yolo.Legend,
    paths: _Paths,
    found: Annotations,
) -> None:
    """The labels of ``images``, and any others in ``folders``. Both give their splits."""
    context, inventory = paths.context, paths.context.inventory
    legend.declare(found)
    records: dict[Path, Record] = {}
    for image, split in images.items():
        label = paths.label_file(image)
        record = Record(label or image, [str(image)], units="fractions", split=split)
        record.implied = label is None
        record.image = image if inventory.files_at(image.parent, [image.name]) else None
        if record.source in records:  # two images for one label: the search will name both
            record.names, record.image = [record.source.stem], None
        records[record.source] = record
    for folder, split in folders.items():
        for path in inventory.under(folder):
            if path.suffix.lower() == ".txt" and path not in records and _is_label(path, context):
                records[path] = Record(path, [path.stem], units="fractions", split=split)
                records[path].optional = bool(images)
    for record in records.values():
        with found.reading(record.source, record=record):
            if not record.implied:
                source = Source(record.source, context)
                if not yolo.has_label_lines(source) and (owns_kitti(source) or owns_dota(source)):
                    continue
                found.companions.append(record.source)
                yolo.read_into(record, source, legend, found)
        found.records.append(record)


def _is_label(path: Path, context: Context) -> bool:
    try:
        return yolo.owns(Source(path, context))
    except Unreadable:
        return True
