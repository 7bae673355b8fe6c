"""Records for images that no file annotates: YOLO's empty ones, and a folder of bare images."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ....utils.errors import InputError
from ...names import IMAGE_FOLDERS, fold, image_stem, is_image_name, without_label_suffix
from ..discovery.class_folders import class_folders
from ..discovery.image_finder import Match, is_mask
from ..discovery.inventory import is_within, same_bytes
from ..formats.detection import FORMAT_NAMES
from ..formats.parsed import Export, ParsedFile, Rank
from ..formats.source import Context
from ..records import Record, Shape
from .problems import describe


def implied_records(
    export: Export, formats: Mapping[Path, str]
) -> Iterator[tuple[ParsedFile, Record, Match | None]]:
    """To YOLO, an image among the labelled ones that has no label file is all background.

    Args:
        formats: The format that annotates each image.
    """
    context, inventory = export.context, export.context.inventory
    unread = [f for f in export.files if f.reason in ("unreadable", "unknown format")]
    unread += [f for f in export.used if f.problems and not f.records]
    failed = {fold(file.path.stem) for file in unread}

    def is_free(stem: str) -> bool:
        return fold(stem) not in failed and not stem.startswith(".")

    for file in export.used:
        for record in file.records:
            if record.implied and is_free(image_stem(record.names[0])):
                yield file, record, None

    loose = [file for file in export.used if file.per_image and file.format_name == "YOLO"]
    labelled = {path.parent for path, name in formats.items() if name == "YOLO"}
    others = {path.parent for path, name in formats.items() if name != "YOLO"}
    if not loose or not labelled - others or not context.data.is_dir():
        return
    folders = [folder for folder in sorted(labelled) if is_within(folder, context.data)]
    images = [p for f in folders for p in inventory.listing(f).files if is_image_name(p.name)]
    for home in sorted({file.home for file in loose}):
        if inventory.folders_at(home, ["labels"]) and not context.split:
            for folder in inventory.folders_at(home, ["images"]):
                images += inventory.images_under(folder)
    failed |= {fold(file.path.stem) for file in export.files if file.reason}
    for path in images:
        wanted = not context.ids or context.ids.has(path.name)
        if wanted and is_free(path.stem) and not inventory.is_original(path):
            yield loose[0], Record(path, [str(path)], implied=True), Match(path, path.name)


def bare_images(export: Export, others: Sequence[Path]) -> ParsedFile | None:
    """If ``DATA`` is a folder without annotation files, a record for each of its photos."""
    context, root = export.context, export.context.data
    if not root.is_dir() or any(file.format or file.problems for file in export.used):
        return None
    unknown = any(file.reason == "unknown format" for file in export.files)
    if unknown and not others and context.supervision != "tag":
        raise InputError(f"No annotations were found.\n{describe(export.merged().problems)}")
    images = [
        path
        for path in context.inventory.images_under(root)
        if not context.inventory.is_original(path)
        and not any(is_within(path, other) and not is_within(root, other) for other in others)
    ]
    images, depth = (
        [path for path in images if not _is_named_as_labels(path, context)],
        len(root.parts),
    )
    tags = (
        class_folders(images, root, context.classes or []) if context.supervision == "tag" else {}
    )
    if tags:
        images = [path for path in images if path.parent in tags]
    else:
        images = [path for path in images if not is_mask(path, root)]
        on_top = [path for path in images if path.parent == root]
        images = on_top or [p for p in images if p.parts[depth].lower() in IMAGE_FOLDERS] or images
    if not images and not context.ids:
        raise InputError(f"{root} holds no images, and no annotations in {FORMAT_NAMES}.")
    file = ParsedFile(path=root, rank=Rank(depth, False, 0))
    first: dict[str, list[Path]] = {}
    for path in images:
        if context.ids and not context.ids.has(path.name):
            continue
        shapes = [Shape("tag", tags[path.parent], [], "its folder")] if tags else []
        # One photo may be filed under several tags.
        twins = first.setdefault(path.stem, []) if tags else []
        if not (twin := next((other for other in twins if same_bytes(other, path)), None)):
            twins.append(path)
        file.records.append(Record(path, [str(path)], shapes, image=twin or path))
    return file


def _is_named_as_labels(path: Path, context: Context) -> bool:
    """As ``a_mask.png`` is, if it lies beside ``a.png``."""
    stem = without_label_suffix(path.stem)
    beside = stem != path.stem and context.inventory.listing(path.parent).images_with_stem(stem)
    return bool(beside) and path.suffix.lower() not in (".jpg", ".jpeg")
