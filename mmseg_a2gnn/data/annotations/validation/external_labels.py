"""The labels of ``--weak``, matched to the images of ``DATA``."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from ....utils.errors import InputError, Unreadable
from ...masks.legends import LEGEND_FILES, Legend, read_legend
from ...names import is_image_name
from ...text import show
from ..discovery.image_index import KnownImages
from ..formats.detection import FORMAT_NAMES
from ..formats.parsed import Export, ParsedFile, rank_of
from ..formats.scribble_maps import MAP_SUFFIXES
from ..formats.source import Context, Source
from ..records import Record
from .record_assignment import AnnotatedImage


def match_external(
    exports: list[Export], images: dict[str, AnnotatedImage], partial: bool
) -> tuple[list[Export], dict[str, AnnotatedImage]]:
    """The exports with their faults, and the images with these labels in place of their own.

    Args:
        partial: These are only some of the images, so records of others need no warning.
    """
    known = KnownImages({i: image.match.path for i, image in images.items()}, partial)
    records = {
        i: [replace(r, shapes=[], size=None) for r in im.records] for i, im in images.items()
    }
    photos = {image.match.path for image in images.values()}
    exports = [_with_maps(export.copy(), photos) for export in exports]
    for export in exports:
        owners: dict[str, ParsedFile] = {}
        for file in sorted(export.used, key=lambda file: file.rank):
            pairs = _pairs(file, known, partial)
            rivals = (owners[i] for i, _ in pairs if i in owners and owners[i].rank < file.rank)
            if rival := next(rivals, None):
                file.leave_out("annotated elsewhere", f"{rival.path} was read for the same image.")
                continue
            for image_id, record in pairs:
                owners.setdefault(image_id, file)
                records[image_id].append(record)
    return exports, {i: replace(image, records=records[i]) for i, image in images.items()}


def _with_maps(export: Export, photos: Collection[Path]) -> Export:
    """A folder of scribbles that has no annotation files holds maps of labels."""
    context, files = export
    if context.supervision == "scribble" and not any(file.records for file in export.used):
        pictures = [p for p in context.files if is_image_name(p.name) and p not in photos]
        maps = [path for path in pictures if path.suffix.lower() in MAP_SUFFIXES]
        if pictures and not maps:
            raise InputError(
                f"{pictures[0]}: this format does not keep a scribble's values, as JPEG blurs "
                "them. Save the maps as PNG or TIFF, from the program that drew them."
            )
        legend = legend_of(context) if maps else None
        classes: list[tuple[str, int | None]] = (
            [(name, None) for name in legend.names.values()] if legend else []
        )
        files = [file for file in files if not (legend and str(file.path) == legend.source)]
        for path in maps:
            record = Record(path, Source(path, context).image_names(), scribble=path)
            rank, lists = rank_of(path, context.root), [Path(legend.source)] if legend else []
            files.append(ParsedFile([record], classes, [], lists, path=path, rank=rank))
    if not files:
        raise InputError(f"{context.data} holds no annotations in {FORMAT_NAMES}.")
    return Export(context, files)


def legend_of(context: Context) -> Legend | None:
    """The list of classes or colours that lies beside the maps, if one does."""
    listing = context.inventory.listing(context.root)
    for path in (path for name in LEGEND_FILES for path in listing.files_named(name)):
        try:
            return read_legend(path, context.encoding)
        except Unreadable as fault:
            raise InputError(f"{path}: {fault}") from fault
    return None


def _pairs(file: ParsedFile, known: KnownImages, partial: bool) -> list[tuple[str, Record]]:
    """Each record with its image's id. Those without one become problems of ``file``."""
    pairs = []
    for record in file.records:
        with file.reading(record.source):
            if image_id := known.id_of(record):
                pairs.append((image_id, record))
            elif not partial:
                message = f"{show(record.names[0])} is not among DATA's images; it was left out."
                file.warning("unknown image", record.source, message)
    return pairs
