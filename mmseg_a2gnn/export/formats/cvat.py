"""CVAT for images 1.1: ``annotations.xml``, and the photos in ``images``."""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import SubElement

from ...output.records import Entry, Manifest
from .base import Outline, Writer


class CvatWriter(Writer):
    def __init__(self, root: Path, manifest: Manifest) -> None:
        super().__init__(root, manifest)
        self.xml = ElementTree.Element("annotations")
        SubElement(self.xml, "version").text = "1.1"
        labels = SubElement(SubElement(SubElement(self.xml, "meta"), "task"), "labels")
        for name in self.classes[1:]:
            SubElement(SubElement(labels, "label"), "name").text = name

    def add(self, entry: Entry, photo: str, split: str, outlines: list[Outline]) -> None:
        size = dict(width=str(entry["width"]), height=str(entry["height"]))
        image = SubElement(self.xml, "image", dict(id="", name=photo, **size))
        for outline in outlines:
            fields = dict(label=self.classes[outline.label], group_id=str(outline.group))
            for polygon in outline.polygons:
                text = ";".join(f"{x:.2f},{y:.2f}" for x, y in polygon)
                SubElement(
                    image, "polygon", fields, points=text, occluded="0", z_order="0", source="auto"
                )

    def finish(self) -> None:
        # CVAT numbers a task's frames in the order of their names.
        images = sorted(self.xml[2:], key=lambda image: image.attrib["name"])
        for frame, image in enumerate(images):
            image.set("id", str(frame))
        self.xml[2:] = images
        ElementTree.indent(self.xml)
        ElementTree.ElementTree(self.xml).write(self.root / "annotations.xml", "utf-8", True)
