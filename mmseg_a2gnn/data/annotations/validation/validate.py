"""Step 3: the records are checked against their images, and become samples."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ....structures import InputOptions, Problem, Sample, WeakDataset
from ....utils.errors import InputError
from ....utils.files import absolute
from ...images.ids import image_ids
from ...images.probing import probe_images
from ...text import show
from ..discovery.image_finder import ImageFinder
from ..discovery.splits import OUTSIDE_SPLIT, IdList, split_of
from ..formats.parsed import Export
from ..formats.yolo import pose_problem
from ..records import Record
from .class_list import class_list_of
from .class_numbers import numbering_of
from .external_labels import match_external
from .parse_stats import (
    USED,
    ShapeOutcomes,
    file_outcomes,
    other_outcomes,
    parse_stats,
    shape_counts,
    unused_images,
)
from .problems import errors_of, teaching_problems
from .record_assignment import AnnotatedImage, assign_records
from .samples import Rules, build_sample
from .scribbles import Scribbles, read_scribbles

if TYPE_CHECKING:
    from ....utils.dist import Team


def validate(
    export: Export, weak: list[Export], options: InputOptions, team: Team | None, remember: bool
) -> WeakDataset:
    """``export`` is ``DATA``. If there are ``weak`` ones, their labels replace its own."""
    context, partial = export.context, bool(options.split)
    supervision = (weak or [export])[0].context.supervision
    saliency = [absolute(options.saliency)] if options.saliency else []
    finder = ImageFinder(context.inventory, context.root, context.images)
    export, assigned = assign_records(export, finder, [w.context.data for w in weak] + saliency)
    images = _by_id(assigned, context.ids)
    shapes: ShapeOutcomes = {id(r): OUTSIDE_SPLIT for image in assigned for r in image.records}
    if weak:
        shapes |= {id(r): "replaced by --weak" for image in images.values() for r in image.records}
        weak, images = match_external(weak, images, partial)
    problems = [p for each in (export, *weak) for file in each.files for p in file.problems]
    classes, spellings = class_list_of(export, weak)
    problems += [*spellings, *_unannotated_ids(export, problems)]
    if supervision == "box" and not weak and (doubt := pose_problem(export.merged().records)):
        problems.append(doubt)
        for image in images.values() if doubt.severity == "error" else []:
            image.broken |= any(s.may_be_pose for r in image.records for s in r.shapes)

    photos = [image.match.path for image in images.values()]
    numbering, doubts = numbering_of(weak or [export], classes, photos, options)
    scribbles: dict[Path, Scribbles] = {}
    for each in weak:
        maps, faults = read_scribbles(each, images.values(), classes, options)
        scribbles, doubts = scribbles | maps, doubts + faults
    rules, problems = Rules(classes, numbering, supervision, options, scribbles), problems + doubts

    samples, outcomes = [], {}
    infos = probe_images(photos, team, remember)
    for (image_id, image), info in zip(images.items(), infos, strict=True):
        built = build_sample(image_id, image, info, rules)
        outcomes[image.match.path] = built.outcome
        shapes |= built.shapes
        problems += built.problems
        if sample := built.sample:
            stated = split_of(image.records[0], context.root)
            sample.split = stated or Path(options.split or "").stem
            samples.append(sample)

    records = [record for image in images.values() for record in image.records]
    if samples and not errors_of(problems):
        _require_labels(records, supervision)
    elif not errors_of(problems):
        message = "names no image to label. Check the export."
        problems.append(Problem("error", "no images", str(context.data), message))
    for sample in samples:
        if not (sample.boxes or sample.crowds or sample.strokes or sample.tags):
            message = "has no labels, so it is all background."
            problems.append(Problem("warning", "no labels", str(sample.path), message))
    problems += _number_images(samples, records)
    if supervision != "box" and samples and (options.skip_bad or not errors_of(problems)):
        source = str((weak or [export])[0].context.data)
        problems += (doubts := teaching_problems(samples, classes.names, supervision, source))
        samples = [] if errors_of(doubts) else samples

    files = file_outcomes([export, *weak], problems)
    files |= {sample.saliency: USED for sample in samples if sample.saliency}
    rest = other_outcomes(export, assigned, finder, partial)
    stats = parse_stats(files, shape_counts([export, *weak], shapes), outcomes, rest)
    problems += unused_images(stats.left_out)
    for path, fault in context.inventory.unlisted.items():
        message = f"cannot be listed ({fault}), so its files were not read."
        problems.append(Problem("warning", "unused file", str(path), message))
    return WeakDataset(classes.names, classes.category_ids, samples, supervision, problems, stats)


def _by_id(images: list[AnnotatedImage], ids: IdList | None) -> dict[str, AnnotatedImage]:
    """Those that ``ids`` mean, sorted."""
    names = image_ids([image.match.path for image in images])
    by_id = dict(sorted((names[image.match.path], image) for image in images))
    meant = ids.narrowed({i: image.match.path for i, image in by_id.items()}) if ids else by_id
    by_id = {i: image for i, image in by_id.items() if i in meant}
    # A data set that reads instances.json must be able to tell the images apart.
    if len({image.match.file_name for image in by_id.values()}) < len(by_id):
        top = os.path.commonpath([image.match.path.parent for image in by_id.values()])
        for image_id, image in by_id.items():
            name = image.match.path.relative_to(top).as_posix()
            by_id[image_id] = replace(image, match=image.match._replace(file_name=name))
    return by_id


def _unannotated_ids(export: Export, problems: list[Problem]) -> Iterator[Problem]:
    """An id whose file has one of the ``problems`` needs no second one."""
    if ids := export.context.ids:
        names = [record.names[0] for file in export.used for record in file.records]
        for entry, path in ids.absent(names + [Path(p.file).stem for p in problems]).items():
            message = f"{show(entry)} has no annotations. Add them, or take it off the list."
            yield Problem("error", "missing annotation", str(path), message)


def _require_labels(records: list[Record], supervision: str) -> None:
    """The wrong supervision must not make a run of empty masks."""
    if any(r.scribble or any(s.serves(supervision) for s in r.shapes) for r in records):
        return
    kinds = {shape.kind for record in records for shape in record.shapes}
    only_images = all(record.source.suffix.lower() not in (".xml", ".json") for record in records)
    if kinds or only_images or supervision != "box":
        holds = f"only shapes of the kind {', '.join(sorted(kinds))}" if kinds else "no labels"
        raise InputError(
            f"{records[-1].source.parent} holds {holds}, but the supervision is {supervision}. "
            "Choose another with --supervision, or name the labels with --weak."
        )


def _number_images(samples: list[Sample], records: list[Record]) -> list[Problem]:
    """COCO's image ids are kept if each sample has one of its own."""
    ids = {sample.image_id for sample in samples}
    if None not in ids and len(ids) == len(samples):
        return []
    for number, sample in enumerate(samples, 1):
        sample.image_id = number
    message = "image ids repeat between the files, so they were numbered anew."
    return [Problem("warning", "duplicate id", str(records[0].source), message)] * (ids != {None})
