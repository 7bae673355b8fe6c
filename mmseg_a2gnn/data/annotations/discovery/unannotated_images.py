"""Records for images that no file annotates: YOLO's empty ones, and a folder of bare images."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ...names import IMAGE_FOLDERS, fold, is_image_name, is_split_name
from ..records import Record, Shape
from .image_finder import Match, is_mask
from .inventory import is_within
from .record_assignment import Claims, same_bytes
from .scan import Part, Rank


def add_implied(claims: Claims) -> None:
    """To YOLO, an image among the labelled ones that has no label file is all background."""
    parts = claims.found.used
    unread = (p for p in claims.found.parts if p.reason == "unreadable" or not p.records)
    failed = {fold(part.file.stem) for part in unread if part.problems}
    labelled, others = set[Path](), set[Path]()
    for path, claim in claims.images.items():
        (labelled if claim.part.format_name == "YOLO" else others).add(path.parent)

    def imply(part: Part, record: Record, match: Match | None) -> None:
        free = match and match.path not in claims.images and match.path.parent not in others
        if match and free and fold(match.path.stem) not in failed:
            claims.add(part, record, match)

    for part in parts:
        for record in [record for record in part.records if record.implied]:
            imply(part, record, claims.find(part, record))
    loose = [p for p in parts if p.format and p.format.per_image and p.format_name == "YOLO"]
    if not loose or not labelled - others or not claims.found.data.is_dir():
        return
    for path in _beside_labels(claims, loose, labelled):
        record = Record(path, [str(path)], implied=True)
        if not claims.found.ids or claims.found.ids.has(path.name):
            loose[0].records.append(record)
            imply(loose[0], record, Match(path, path.name))


def _beside_labels(claims: Claims, parts: Sequence[Part], labelled: set[Path]) -> list[Path]:
    root, inventory = claims.found.data, claims.found.context.inventory
    folders = [folder for folder in sorted(labelled) if is_within(folder, root)]
    images = [p for f in folders for p in inventory.listing(f).files if is_image_name(p.name)]
    for home in sorted({part.home for part in parts}):
        if inventory.folders_at(home, ["labels"]) and not claims.found.context.split:
            for folder in inventory.folders_at(home, ["images"]):
                images += inventory.images_under(folder)
    idle = {fold(path.stem) for path in claims.found.idle}
    idle |= {fold(part.file.stem) for part in claims.found.parts if part.reason}
    return [p for p in images if fold(p.stem) not in idle and not inventory.is_original(p)]


def add_bare_images(claims: Claims, apart: Sequence[Path]) -> None:
    """``DATA`` has no annotation file. ``apart`` are the folders of ``--weak`` and the like."""
    root, context = claims.found.data, claims.found.context
    images = [
        path
        for path in claims.found.files
        if is_image_name(path.name)
        and not context.inventory.is_original(path)
        and not any(is_within(path, other) and not is_within(root, other) for other in apart)
    ]
    depth = len(root.parts)
    on_top = [path for path in images if len(path.parts) <= depth + 1]
    by_folder = context.supervision == "tag" and not on_top
    if not by_folder:
        images = [path for path in images if not is_mask(path, root)]
        inner = [p for p in images if not on_top and p.parts[depth].lower() in IMAGE_FOLDERS]
        images = on_top or inner or images
    part = Part(file=root, rank=Rank(depth, False, 0))
    claims.found.parts.append(part)
    first: dict[str, list[Path]] = {}
    for path in images:
        if claims.found.ids and not claims.found.ids.has(path.name):
            continue
        folders = path.parts[depth:-1]
        while len(folders) > 1 and (is_split_name(folders[0]) or folders[0] in IMAGE_FOLDERS):
            folders = folders[1:]
        tags = [Shape("tag", folders[0], [], "its folder")] if by_folder else []
        part.records.append(record := Record(path, [str(path)], tags, image=path))
        # One photo may be filed under several tags.
        twins = first.setdefault(path.stem, []) if by_folder else []
        if twin := next((other for other in twins if same_bytes(other, path)), None):
            claims.copies.add(path)
            record.image = twin
        else:
            twins.append(path)
        if match := claims.find(part, record):
            claims.add(part, record, match)
