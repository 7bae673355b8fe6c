"""Writing masks as LabelMe or CVAT polygons, beside copies of their photos."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from ..errors import InputError
from ..output.store import Entry, OutputFolder
from ..runtime.console import progress
from ..runtime.files import write_atomic
from .choice import choose_images
from .polygons import Polygon, objects_of, trace

Outline = tuple[str, int, Polygon]  # class, group id, vertices


def export_polygons(folder: OutputFolder, tool: str, target: Path, worst: int | None) -> int:
    """Least confident first. Returns the number of images."""
    manifest = folder.finished_manifest()
    if worst is not None and worst < 1:
        raise InputError(f"--worst is {worst}. Ask for at least one image.")
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} is not empty, and may hold corrections. Name a new folder.")
    images = choose_images(folder, list(manifest["images"]), worst)
    for entry in map(folder.entry, images):
        if not Path(entry["path"]).is_file() or folder.mask_state(entry["id"], entry) != "recorded":
            raise InputError(
                f"{entry['path']} has moved, or its mask has changed. Run `a2gnn label` again, "
                "which keeps your corrections."
            )

    root = _cvat_root(manifest["classes"][1:])
    with progress("exporting", len(images), delay=2) as bar:
        for entry in map(folder.entry, images):
            photo = Path(entry["path"])
            objects = objects_of(entry, folder.read_mask(entry["id"]))
            outlines = [
                (manifest["classes"][label], group, polygon)
                for group, (label, mask) in enumerate(objects, 1)
                for polygon in trace(mask)
            ]
            write_atomic(target / photo.name, photo.read_bytes())
            if tool == "labelme":
                write_atomic(target / f"{entry['id']}.json", _labelme(entry, photo.name, outlines))
            else:
                _add_cvat_image(root, entry, photo.name, outlines)
            bar.update()
    if tool == "cvat":
        ElementTree.indent(root)
        write_atomic(
            target / "annotations.xml", ElementTree.tostring(root, "utf-8", xml_declaration=True)
        )
    return len(images)


def _labelme(entry: Entry, photo: str, outlines: Sequence[Outline]) -> str:
    shapes = [
        dict(label=name, points=points.tolist(), group_id=group, shape_type="polygon", flags={})
        for name, group, points in outlines
    ]
    image = dict(
        imagePath=photo, imageData=None, imageHeight=entry["height"], imageWidth=entry["width"]
    )
    return json.dumps(dict(version="5.0.1", flags={}, shapes=shapes, **image))


def _cvat_root(classes: Sequence[str]) -> ElementTree.Element:
    add, root = ElementTree.SubElement, ElementTree.Element("annotations")
    add(root, "version").text = "1.1"
    labels = add(add(add(root, "meta"), "task"), "labels")
    for name in classes:
        add(add(labels, "label"), "name").text = name
    return root


def _add_cvat_image(
    root: ElementTree.Element, entry: Entry, photo: str, outlines: Sequence[Outline]
) -> None:
    size = {key: str(entry[key]) for key in ("width", "height")}
    image = ElementTree.SubElement(root, "image", dict(id=str(len(root) - 2), name=photo, **size))
    for name, group, points in outlines:
        text = ";".join(f"{x:.2f},{y:.2f}" for x, y in points)
        fields = dict(label=name, points=text, group_id=str(group), occluded="0", z_order="0")
        ElementTree.SubElement(image, "polygon", fields, source="auto")
