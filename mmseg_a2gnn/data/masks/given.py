"""Reading ``--masks`` into a data set, and finding all of its faults in one pass."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from ...structures import InputOptions, Sample, WeakDataset
from ...utils.errors import InputError
from ..annotations.validation.problems import describe
from .discovery import MaskFile, by_image
from .pairing import is_careful, is_rectangle, pair_with_boxes, pair_with_marks
from .reader import MaskReader


def with_masks(dataset: WeakDataset, data: str | Path, options: InputOptions) -> WeakDataset:
    """``dataset``, which was read from ``data``, with ``given`` set where an image has masks.

    Raises:
        InputError: For any bad mask. With ``skip_bad``, its image goes without it instead.
    """
    path, data = (
        Path(os.path.abspath(os.path.expanduser(name))) for name in (options.masks or "", data)
    )
    classes, samples = dataset.classes, {sample.id: sample for sample in dataset.samples}
    images = {sample.id: sample.path for sample in dataset.samples}
    reader = MaskReader([path], classes, images.values(), options.encoding)
    found, files = reader.found, [file for file in reader.files if file.has_masks]
    found.problems = [p for p in found.problems if p.severity == "error" or "crowd" in p.kind]
    if not files and not found.problems:
        raise InputError(
            f"--masks: {path} holds no masks. Name COCO JSON with `segmentation`, a folder of "
            "class PNGs, a VOC root with SegmentationClass, or LabelMe, CVAT or YOLO polygons."
        )
    chosen = by_image(files, images, bool(options.split), found)
    if not chosen and not found.problems:
        raise InputError(
            f"--masks: no mask in {path} is of an image that is being labelled. Check the path, "
            "and --split."
        )

    def read(file: MaskFile, sample: Sample) -> Sample:
        def warn(kind: str, message: str) -> None:
            found.warning(kind, record.source, f"{sample.id}, {message}")

        record, masks = file.record, reader.read(file, sample, options.exif)
        if not file.legend and data.resolve() in (path.resolve(), record.source.resolve()):
            for shape in masks.shapes:  # in DATA, many tools write a box as a polygon
                shape.bbox = shape.region.bbox if is_rectangle(shape.region, 1) else shape.bbox
        if not (file.legend or masks.objects):
            return sample
        if dataset.supervision == "box":
            given = pair_with_boxes(masks, sample, classes, warn)
        else:
            given = pair_with_marks(masks, sample, classes)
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

    for image, file in chosen.items():
        with found.reading(file.record.source):
            if not file.record.broken:
                samples[image] = read(file, samples[image])
    reader.say_readings()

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
    used = {sample.given.source for sample in samples.values() if sample.given}
    kept = [p for p in dataset.problems if p.kind not in ("polygon", "mask") or p.file not in used]
    return replace(dataset, samples=list(samples.values()), problems=kept + problems)
