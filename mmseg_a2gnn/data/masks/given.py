"""Reading ``--masks`` into a data set, and finding all of its faults in one pass."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from ...structures import InputOptions, Sample, WeakDataset
from ...utils.errors import InputError
from ..annotations.records import Annotations, Record
from ..annotations.validation.problems import describe
from .discovery import find_masks
from .pairing import is_careful, pair_with_boxes, pair_with_marks
from .reader import from_class_map, from_outlines, is_black_and_white


def with_masks(dataset: WeakDataset, data: str | Path, options: InputOptions) -> WeakDataset:
    """``dataset``, which was read from ``data``, with ``given`` set where an image has masks.

    Raises:
        InputError: For any bad mask. With ``skip_bad``, its image goes without it instead.
    """
    path, data = (
        Path(os.path.abspath(os.path.expanduser(name))) for name in (options.masks or "", data)
    )
    found, classes = Annotations(), dataset.classes
    samples = {sample.id: sample for sample in dataset.samples}
    images = {sample.id: sample.path for sample in dataset.samples}
    source = find_masks(path, images, classes, bool(options.split), options.encoding, found)
    maps = [record.scribble for record in source.records.values() if record.scribble]
    # Many data sets paint their one class white, the value that would otherwise be ignored.
    white = bool(maps) and all(map(is_black_and_white, maps))

    def read(record: Record, sample: Sample) -> Sample:
        def warn(kind: str, message: str) -> None:
            found.warning(kind, record.source, f"{sample.id}, {message}")

        if record.scribble:
            draft = from_class_map(record.scribble, sample, classes, source, white)
        else:
            is_data = data.resolve() in (path.resolve(), record.source.resolve())
            draft = from_outlines(record, sample, classes, options.exif, is_data, found)
            if not draft.objects:
                return sample
        if dataset.supervision == "box":
            given = pair_with_boxes(draft, sample, classes, warn)
        else:
            given = pair_with_marks(draft, sample, classes)
            unnamed = {drawn.label for drawn in given.objects} - set(sample.labels)
            sample = replace(sample, tags=sample.tags | unnamed)
        if given.undrawn and not given.objects:
            warn("empty mask", "the mask shows none of the image's objects; it was left out.")
            return sample
        for drawn in given.objects:
            drawn.teaches = is_careful(drawn, sample)
            if not drawn.teaches and (drawn.box is not None or dataset.supervision != "box"):
                warn(
                    "rough mask",
                    f"{drawn.place}: the mask is a rectangle, or reaches well past its box. It "
                    "goes to the output, but teaches nothing.",
                )
        return replace(sample, given=replace(given, source=str(record.source)))

    for image, record in source.records.items():
        with found.reading(record.source):
            if not record.broken:
                samples[image] = read(record, samples[image])

    # Where DATA is named again, its own faults have been listed already.
    listed = {(problem.file, problem.message) for problem in dataset.problems}
    problems = [p for p in found.problems if (p.file, p.message) not in listed]
    errors = [problem for problem in problems if problem.severity == "error"]
    if errors and not options.skip_bad:
        advice = "Fix these, or pass --skip-bad to label their images without them."
        raise InputError(f"The masks have errors.\n{describe(errors)}\n{advice}")
    if not any(sample.given for sample in samples.values()):
        raise InputError(
            f"--masks: no mask in {path} can be used. An object needs an outline that is more than "
            f"its box.\n{describe(problems)}".strip()
        )
    # DATA's reader has warned that it uses only the box round each outline.
    files = {sample.given.source for sample in samples.values() if sample.given}
    kept = [p for p in dataset.problems if p.kind not in ("polygon", "mask") or p.file not in files]
    return replace(dataset, samples=list(samples.values()), problems=kept + problems)
