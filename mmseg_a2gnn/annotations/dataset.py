"""Reading a data set in any format, and finding all of its problems in one pass."""

from __future__ import annotations

import filecmp
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..structures import Sample, WeakDataset
from .classes import ClassList, given_classes
from .detect import Reading
from .folders import ImageFinder
from .images import ImageInfo, read_saliency
from .probing import probe_images
from .problems import describe, tag_problems
from .records import Annotations, Record, Unreadable
from .samples import SampleBuilder, check_map_size, usable
from .text import image_stem, show

if TYPE_CHECKING:
    from ..runtime.team import Team

SUPERVISIONS = ("box", "scribble", "point", "tag")
PathLike = str | Path


def _absolute(path: PathLike) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def read_dataset(data: PathLike, skip_bad: bool = False, **options: Any) -> WeakDataset:
    """``inspect_dataset``, but errors stop it, unless ``skip_bad`` lets their images go."""
    dataset = inspect_dataset(data, remember=True, **options)
    errors = [problem for problem in dataset.problems if problem.severity == "error"]
    if not dataset.samples:
        raise InputError(f"No image can be labelled.\n{describe(dataset.problems)}".strip())
    if errors and not skip_bad:
        advice = "Fix these, or pass --skip-bad to leave their images out."
        raise InputError(f"The input has errors.\n{describe(errors)}\n{advice}")
    return dataset


def inspect_dataset(
    data: PathLike,
    images: PathLike | None = None,
    split: PathLike | None = None,
    classes: PathLike | Sequence[str] | None = None,
    supervision: str = "box",
    weak: PathLike | Sequence[PathLike] | None = None,
    saliency: PathLike | None = None,
    exif: str = "auto",
    team: Team | None = None,
    remember: bool = False,
) -> WeakDataset:
    """The images that can be labelled, and every problem.

    The arguments are ``a2gnn check``'s, but for ``team`` and ``remember``: see ``probe_images``.
    """
    if supervision not in SUPERVISIONS:
        raise InputError(f"supervision is {supervision!r}. Choose from {', '.join(SUPERVISIONS)}.")
    if saliency and supervision != "tag":
        raise InputError("--saliency sharpens tags. Add --supervision tag, or leave it out.")
    for option, folder in ("--images", images), ("--saliency", saliency):
        if folder and not _absolute(folder).is_dir():
            raise InputError(f"{option}: {folder} is not a folder. Check the path.")
    given = given_classes(classes) if classes else None
    found = Annotations()
    reading = _read_data(found, _absolute(data), split, supervision, given, bool(weak))
    records = list(found.records)
    extra = _read_weak(found, weak, supervision, reading.ids, given) if weak else []

    used = {
        shape.name: record.source
        for record in reversed(records + extra)
        for shape in record.shapes
        if not shape.is_index
    }
    if weak and given is None:  # DATA's names stand; a name that only --weak has is a slip
        known = {s.name: r.source for r in records for s in r.shapes}
        used = known or used
    class_list = ClassList(found, used, given)
    if not used and given is None and not found.classes and weak:
        message = "names no classes, so VOC's twenty were assumed. Pass --classes FILE for others."
        found.warning("no class names", _absolute(data), message)

    finder = ImageFinder(_absolute(images) if images else None, found.image_folders)
    located = _locate(found, _select(found, records, reading), finder, supervision)
    if weak:
        _replace_labels(found, located, extra, partial=reading.ids is not None or bool(split))
    builder = SampleBuilder(found, class_list, supervision, exif)
    infos = probe_images([path for path, _, _ in located.values()], team, remember)
    samples = _build(builder, located, infos)
    if saliency:
        samples = [s for s in samples if _add_saliency(found, s, _absolute(saliency))]
    _check_whole(found, samples, [r for _, _, rs in located.values() for r in rs], supervision)
    problems = found.problems
    if not samples and not problems:
        found.error("no images", _absolute(data), "names no image to label. Check the export.")
    if supervision == "tag":
        problems += tag_problems(samples, class_list.names, str(data))
    return WeakDataset(class_list.names, class_list.category_ids, samples, supervision, problems)


#: By stem: an image, its name from the image folder, and the records about it.
Located = dict[str, tuple[Path, str, list[Record]]]


def _read_data(
    found: Annotations,
    data: Path,
    split: PathLike | None,
    supervision: str,
    given: list[str] | None,
    has_weak: bool,
) -> Reading:
    reading = Reading(found, "box" if has_weak else supervision, fallback_names=given)
    if split and _absolute(split).is_file():
        reading.use_list(_absolute(split))
    elif split:
        reading.split = str(split)
    reading.read(data)
    if reading.split:
        raise InputError(
            f"--split: {split} is not a file, nor a split of {data}. Name a list of image ids, "
            "or one in ImageSets/Segmentation."
        )
    return reading


def _read_weak(
    found: Annotations,
    weak: PathLike | Sequence[PathLike],
    supervision: str,
    ids: dict[str, Path] | None,
    given: list[str] | None,
) -> list[Record]:
    extra = Annotations(problems=found.problems)
    for path in [weak] if isinstance(weak, str | Path) else weak:
        reading = Reading(extra, supervision, None, ids, given, png_marks=supervision == "scribble")
        reading.read(_absolute(path))
    found.classes = found.classes or extra.classes
    return extra.records


def _select(found: Annotations, records: list[Record], reading: Reading) -> list[Record]:
    if reading.ids is None:
        return records
    kept = [r for r in records if image_stem(r.names[0]) in reading.ids]
    seen = {image_stem(r.names[0]) for r in kept} | {Path(p.file).stem for p in found.problems}
    for stem, path in reading.ids.items():
        if stem not in seen:
            message = f"{show(stem)} has no annotations. Add them, or take it off the list."
            found.error("missing annotation", path, message)
    return kept


def _locate(
    found: Annotations, records: list[Record], finder: ImageFinder, supervision: str
) -> Located:
    located: Located = {}
    for record in records:
        with found.reading(record.source):
            path, file_name = finder.find(record)
            first, _, group = located.setdefault(path.stem, (path, file_name, []))
            group.append(record)
            # One photo may be filed under several tags.
            if first != path and not (supervision == "tag" and filecmp.cmp(first, path, False)):
                message = f"{first} and {path} have one stem, so their masks would too. Rename one."
                found.error("same stem", record.source, message)
                record.broken = True
            elif len(group) > 1 and supervision == "box":
                message = (
                    f"{path.name} is also annotated in {group[0].source}. Keep one of the two."
                )
                found.error("annotated twice", record.source, message)
                record.broken = True
    return dict(sorted(located.items()))


def _replace_labels(
    found: Annotations, located: Located, extra: list[Record], partial: bool
) -> None:
    """Keep DATA's images, and take their labels from ``extra``."""
    for _, _, records in located.values():
        for record in records:
            record.shapes, record.size = [], None
    for record in extra:
        if stem := next((s for s in map(image_stem, record.names) if s in located), None):
            located[stem][2].append(record)
        elif not partial:
            message = f"{show(record.names[0])} is not among DATA's images; it was left out."
            found.warning("unknown image", record.source, message)


def _build(
    builder: SampleBuilder, located: Located, infos: list[ImageInfo | Unreadable]
) -> list[Sample]:
    samples = []
    for (stem, (path, file_name, records)), info in zip(located.items(), infos, strict=True):
        if isinstance(info, Unreadable):
            builder.found.error(info.kind, path, str(info))
            continue
        size = info.width, info.height
        sample = Sample(stem, path, *size, file_name, records[0].image_id, info.digest)
        for record in records:
            builder.add(sample, record, info)
        if not any(record.broken for record in records):
            samples.append(sample)
    return samples


def _add_saliency(found: Annotations, sample: Sample, folder: Path) -> bool:
    with found.reading(path := folder / f"{sample.id}.png"):
        check_map_size(read_saliency(path), sample)
        sample.saliency = path
    return sample.saliency is not None


def _check_whole(
    found: Annotations, samples: list[Sample], records: list[Record], supervision: str
) -> None:
    """Problems that only show in the data set as a whole."""
    kinds = {shape.kind for record in records for shape in record.shapes}
    has_labels = any(r.scribble or any(usable(s, supervision) for s in r.shapes) for r in records)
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
