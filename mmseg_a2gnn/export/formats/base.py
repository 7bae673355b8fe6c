"""What an export asks of a format."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ...ops.polygons import Polygon, fill, trace_roughly
from ...output.records import BoxRecord, Entry, Manifest
from ...structures.instances import Instance


@dataclass
class Outline:
    """One object.

    Attributes:
        group: Its number in the image, from 1.
        box: Its box, as the entry has it, unless the folder has no instances.
    """

    label: int
    group: int
    region: Instance
    polygons: list[Polygon]
    box: BoxRecord | None


class Writer:
    """Is given the images one by one, and is then finished.

    ``root`` is where it writes. Its files then move up, to ``root.parent``.
    """

    #: A data set has splits and links to its photos. The other formats are for editing.
    is_dataset = False

    def __init__(self, root: Path, manifest: Manifest) -> None:
        self.root, self.manifest, self.classes = root, manifest, manifest["classes"]

    def photo_folder(self, split: str) -> Path:
        return self.root / "images" / split

    def trace(self, region: Instance) -> list[Polygon]:
        return trace_roughly(region)

    def fill(self, polygons: list[Polygon], size: tuple[int, int]) -> Instance:
        """The pixels that this format's readers get."""
        return fill(polygons, size)

    def add(self, entry: Entry, photo: str, split: str, outlines: list[Outline]) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """Write the files that speak for all images."""
