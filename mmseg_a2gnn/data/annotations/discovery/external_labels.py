"""Labels that are kept apart from ``DATA``, matched to its images."""

from __future__ import annotations

from pathlib import Path

from ....utils.errors import InputError
from ...text import show
from ..formats import detection as formats
from ..formats.source import Context
from ..records import Record
from .image_index import KnownImages
from .scan import Part, Survey, survey
from .splits import IdList


def survey_apart(path: Path, context: Context, ids: IdList | None, pngs: bool) -> Survey:
    """With ``pngs``, a folder that has no annotation files holds a map of labels for each image."""
    found = survey(path, context, ids)
    if pngs and not any(part.records for part in found.used):
        for file in found.files:
            if file.suffix.lower() == ".png":
                records = [Record(file, [file.stem], scribble=file)]
                found.parts.append(Part(records, file=file, rank=found.rank(file)))
    if not found.parts and not found.idle:
        raise InputError(f"{path} holds no annotations in {formats.NAMES}.")
    return found


def match_apart(found: Survey, known: KnownImages, partial: bool) -> dict[str, list[Record]]:
    """Each id's records. Faults go to the problems of ``found``.

    Args:
        partial: Only some of the images are known, so records of others need no warning.
    """
    matched: dict[str, list[Record]] = {}
    owners: dict[str, Part] = {}
    for part in sorted(found.used, key=lambda part: part.rank):
        pairs = []
        for record in part.records:
            with part.reading(record.source, record=record):
                if image_id := known.id_of(record):
                    pairs.append((image_id, record))
                elif not partial:
                    message = (
                        f"{show(record.names[0])} is not among DATA's images; it was left out."
                    )
                    part.warning("unknown image", record.source, message)
        rivals = (owners[i] for i, _ in pairs if i in owners and owners[i].rank < part.rank)
        if rival := next(rivals, None):
            part.pass_over("annotated elsewhere", f"{rival.file} was read for the same image.")
            continue
        for image_id, record in pairs:
            owners.setdefault(image_id, part)
            matched.setdefault(image_id, []).append(record)
    return matched
