"""Reading a data set in any format, and finding all of its problems in one pass."""

from __future__ import annotations

import gc
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...structures import InputOptions, Sample, WeakDataset
from ...utils.errors import InputError, Unreadable
from ..classes import VOID, given_classes
from ..images.ids import image_ids
from ..images.probing import probe_images
from ..images.reading import ImageInfo, check_map_size, read_saliency
from ..text import check_encoding, show
from .discovery.external_labels import match_apart, survey_apart
from .discovery.image_finder import ImageFinder
from .discovery.image_index import KnownImages
from .discovery.record_assignment import Claim, Claims
from .discovery.scan import OUTSIDE_SPLIT, Survey, survey
from .discovery.splits import IdList, split_of
from .discovery.unannotated_images import add_bare_images, add_implied
from .formats import detection as formats
from .formats.source import Context
from .formats.yolo import check_poses
from .records import Annotations, Record
from .validation.class_list import ClassList
from .validation.parse_stats import USED, Ledger
from .validation.problems import describe, tag_problems
from .validation.samples import SampleBuilder

if TYPE_CHECKING:
    from ...utils.dist import Team

SUPERVISIONS = ("box", "scribble", "point", "tag")
PathLike = str | Path
_PLAIN = InputOptions()


def _absolute(path: PathLike) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def read_dataset(
    data: PathLike,
    options: InputOptions = _PLAIN,
    supervision: str = "box",
    team: Team | None = None,
) -> WeakDataset:
    """``inspect_dataset``, but errors stop it, unless ``skip_bad`` lets their images go."""
    dataset = inspect_dataset(data, options, supervision, team, remember=True)
    errors = [problem for problem in dataset.problems if problem.severity == "error"]
    if not dataset.samples:
        raise InputError(f"No image can be labelled.\n{describe(dataset.problems)}".strip())
    if errors and not options.skip_bad:
        advice = "Fix these, or pass --skip-bad to leave their images out."
        raise InputError(f"The input has errors.\n{describe(errors)}\n{advice}")
    return dataset


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Reading keeps millions of small objects, and each collection would walk them all.

    Not for decoding images: tifffile leaves reference cycles behind.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def inspect_dataset(
    data: PathLike,
    options: InputOptions = _PLAIN,
    supervision: str = "box",
    team: Team | None = None,
    remember: bool = False,
) -> WeakDataset:
    """The images that can be labelled, and every problem.

    For ``team`` and ``remember``, see ``probe_images``.
    """
    images, split, weak, saliency = options.images, options.split, options.weak, options.saliency
    classes, exif, encoding = options.classes, options.exif, options.encoding
    if supervision not in SUPERVISIONS:
        raise InputError(f"supervision is {supervision!r}. Choose from {', '.join(SUPERVISIONS)}.")
    if saliency and supervision != "tag":
        raise InputError("--saliency sharpens tags. Add --supervision tag, or leave it out.")
    for option, folder in ("--images", images), ("--saliency", saliency):
        if folder and not _absolute(folder).is_dir():
            raise InputError(f"{option}: {folder} is not a folder. Check the path.")
    check_encoding(encoding)
    given = given_classes(classes, encoding) if classes else None
    data = _absolute(data)
    apart = [_absolute(path) for path in ([weak] if isinstance(weak, str | Path) else weak or [])]
    context = Context(_root(data), "box" if weak else supervision, given, encoding=encoding)
    main, claims = _read_data(data, context, images, split, apart, saliency)
    ledger = Ledger()
    located = _by_id(claims, main.ids, ledger)
    others = [
        survey_apart(
            path,
            replace(context, root=_root(path), supervision=supervision, split=None, memo={}),
            main.ids,
            pngs=supervision == "scribble",
        )
        for path in apart
    ]
    known = KnownImages({i: c.match.path for i, c in located.items()} if weak else {}, bool(split))
    extra = [match_apart(other, known, bool(split)) for other in others]

    found = main.merged()
    class_list = _class_list(found, main, [other.merged() for other in others], given)
    _check_listed(found, main)
    if weak:
        _replace_labels(located, extra, ledger)
    elif supervision == "box":
        check_poses(found.records, found)
    builder = SampleBuilder(found, class_list, supervision, exif)
    infos = probe_images([claim.match.path for claim in located.values()], team, remember)
    samples = _build(builder, located, infos, ledger, _absolute(saliency) if saliency else None)
    for sample in samples:
        sample.split = split_of(located[sample.id].records[0], context.root)
        sample.split = sample.split or Path(split or "").stem
    _check_whole(found, samples, [r for c in located.values() for r in c.records], supervision)

    problems = found.problems
    if not samples and not any(problem.severity == "error" for problem in problems):
        found.error("no images", data, "names no image to label. Check the export.")
    if supervision == "tag":
        problems += tag_problems(samples, class_list.names, str(data))
    for each in main, *others:
        ledger.add_survey(each, {p.file for p in problems if p.severity == "error"})
    ledger.files["annotation files"] |= {s.saliency: USED for s in samples if s.saliency}
    problems += ledger.add_rest(main, claims, partial=bool(split))
    names, category_ids = class_list.names, class_list.category_ids
    return WeakDataset(names, category_ids, samples, supervision, problems, ledger.books())


def _root(path: Path) -> Path:
    return path if path.is_dir() else path.parent


@_without_collecting()
def _read_data(
    data: Path,
    context: Context,
    images: PathLike | None,
    split: PathLike | None,
    apart: list[Path],
    saliency: PathLike | None,
) -> tuple[Survey, Claims]:
    ids = None
    if split and _absolute(split).is_file():
        ids = IdList()
        ids.add(_absolute(split), context.encoding)
    elif split:
        context.split = str(split)
    main = survey(data, context, ids)
    finder = ImageFinder(context.inventory, context.root, _absolute(images) if images else None)
    claims = Claims(main, finder)
    add_implied(claims)
    unknown = [part for part in main.parts if part.reason == "unknown format"]
    if data.is_dir() and not any(part.format or part.problems for part in main.used):
        if unknown and not apart and context.supervision != "tag":
            raise InputError(f"No annotations were found.\n{describe(main.merged().problems)}")
        add_bare_images(claims, [*apart, *([_absolute(saliency)] if saliency else [])])
        if not claims.images and not main.ids:
            raise InputError(f"{data} holds no images, and no annotations in {formats.NAMES}.")
    return main, claims


def _by_id(claims: Claims, ids: IdList | None, ledger: Ledger) -> dict[str, Claim]:
    names = image_ids(claims.images)
    located = dict(sorted((names[path], claim) for path, claim in claims.images.items()))
    meant = ids.narrowed({i: c.match.path for i, c in located.items()}) if ids else set(located)
    for image_id in located.keys() - meant:
        for record in located.pop(image_id).records:
            ledger.count(record, OUTSIDE_SPLIT)
    # A data set that reads instances.json must be able to tell the images apart.
    if len({claim.match.file_name for claim in located.values()}) < len(located):
        top = os.path.commonpath([claim.match.path.parent for claim in located.values()])
        for claim in located.values():
            name = claim.match.path.relative_to(top).as_posix()
            claim.match = claim.match._replace(file_name=name)
    return located


def _class_list(
    found: Annotations, main: Survey, others: list[Annotations], given: list[str] | None
) -> ClassList:
    """Also adds the problems of ``others`` to ``found``."""

    def spellings(records: list[Record]) -> dict[str, Path]:
        shapes = ((s, record) for record in reversed(records) for s in record.shapes)
        return {s.name: record.source for s, record in shapes if not (s.is_index or s.name == VOID)}

    for other in others:
        found.problems += other.problems
    found.classes = found.classes or [entry for other in others for entry in other.classes]
    # A split has the classes of its whole file, so that all splits number them alike.
    records = [record for part in main.used for record in part.all_records or part.records]
    used = spellings(records + [record for other in others for record in other.records])
    if others and given is None:  # DATA's names stand; a name that only --weak has is a slip
        used = {s.name: r.source for r in records for s in r.shapes if s.name != VOID} or used
        if not used and not found.classes:
            message = (
                "names no classes, so VOC's twenty were assumed. Pass --classes FILE for others."
            )
            found.warning("no class names", main.data, message)
    return ClassList(found, used, given)


def _check_listed(found: Annotations, main: Survey) -> None:
    names = [record.names[0] for record in found.records]
    names += [Path(problem.file).stem for problem in found.problems]
    for entry, path in main.ids.absent(names).items() if main.ids else ():
        message = f"{show(entry)} has no annotations. Add them, or take it off the list."
        found.error("missing annotation", path, message)


def _replace_labels(
    located: dict[str, Claim], extra: list[dict[str, list[Record]]], ledger: Ledger
) -> None:
    """Keep DATA's images, and take their labels from ``extra``."""
    for image_id, claim in located.items():
        for record in claim.records:
            ledger.count(record, "replaced by --weak")
            record.shapes, record.size = [], None
        claim.records += [record for matched in extra for record in matched.get(image_id, [])]


@_without_collecting()
def _build(
    builder: SampleBuilder,
    located: dict[str, Claim],
    infos: list[ImageInfo | Unreadable],
    ledger: Ledger,
    saliency: Path | None,
) -> list[Sample]:
    samples = []
    for (image_id, claim), info in zip(located.items(), infos, strict=True):
        (path, file_name, *_), records, fates = claim.match, claim.records, []
        if isinstance(info, Unreadable):
            builder.found.error(info.kind, path, str(info))
            fate = "not decodable"
        else:
            size = info.width, info.height
            sample = Sample(image_id, path, *size, file_name, records[0].image_id, info.digest)
            builder.describe_image(sample, info)
            fates = [builder.add(sample, record, info) for record in records]
            good = not any(record.broken for record in records)
            good = good and (not saliency or _add_saliency(builder.found, sample, saliency))
            fate = USED if good else "with errors in their annotations"
            samples += [sample] * good
        ledger.files["images"][path] = fate
        for index, record in enumerate(records):
            ledger.count(record, fates[index] if fate == USED else "on an image with errors")
    return samples


def _add_saliency(found: Annotations, sample: Sample, folder: Path) -> bool:
    # Images that share a stem may have their maps in folders that mirror their own.
    mirrored = (folder / sample.file_name).with_suffix(".png")
    path = folder / f"{sample.id}.png"
    with found.reading(path := mirrored if not path.exists() and mirrored.exists() else path):
        check_map_size(read_saliency(path), sample)
        sample.saliency = path
    return sample.saliency is not None


def _check_whole(
    found: Annotations, samples: list[Sample], records: list[Record], supervision: str
) -> None:
    """Problems that only show in the data set as a whole."""
    kinds = {shape.kind for record in records for shape in record.shapes}
    has_labels = any(r.scribble or any(s.serves(supervision) for s in r.shapes) for r in records)
    only_images = all(record.source.suffix.lower() not in (".xml", ".json") for record in records)
    unexplained = not any(problem.severity == "error" for problem in found.problems)
    if (
        samples
        and unexplained
        and not has_labels
        and (kinds or only_images or supervision != "box")
    ):
        holds = f"only shapes of the kind {', '.join(sorted(kinds))}" if kinds else "no labels"
        raise InputError(
            f"{records[-1].source.parent} holds {holds}, but the supervision is {supervision}. "
            "Choose another with --supervision, or name the labels with --weak."
        )
    for sample in samples:
        if not (sample.boxes or sample.crowds or sample.strokes or sample.tags):
            found.warning("no labels", sample.path, "has no labels, so it is all background.")

    ids = Counter(sample.image_id for sample in samples)
    if None in ids or len(ids) < len(samples):
        if set(ids) - {None}:
            message = "image ids repeat between the files, so they were numbered anew."
            found.warning("duplicate id", records[0].source, message)
        for number, sample in enumerate(samples, 1):
            sample.image_id = number
