"""The labels of ``--weak``, matched to the images of ``DATA``."""

from __future__ import annotations

from dataclasses import replace

from ....utils.errors import InputError
from ...text import show
from ..discovery.image_index import KnownImages
from ..formats.detection import FORMAT_NAMES
from ..formats.parsed import Export, ParsedFile, rank_of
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
    exports = [_with_maps(export.copy()) for export in exports]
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


def _with_maps(export: Export) -> Export:
    """A folder of scribbles that has no annotation files holds a map of labels for each image."""
    context, files = export
    if context.supervision == "scribble" and not any(file.records for file in export.used):
        files = files + [
            ParsedFile([Record(p, [p.stem], scribble=p)], path=p, rank=rank_of(p, context.root))
            for p in context.files
            if p.suffix.lower() == ".png"
        ]
    if not files:
        raise InputError(f"{context.data} holds no annotations in {FORMAT_NAMES}.")
    return Export(context, files)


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
