"""``a2gnn check``."""

from __future__ import annotations

import json
from argparse import Namespace
from collections import Counter
from typing import Any

from ..data.annotations.dataset import inspect_dataset
from ..data.annotations.validation.problems import describe, describe_stats, errors_of
from ..structures import Box, InputOptions, Problem, Sample, WeakDataset
from ..utils.errors import InputError


def check(args: Namespace) -> None:
    try:
        options = InputOptions.among(vars(args))
        dataset = inspect_dataset(args.data, options, args.supervision or "box")
    except InputError as error:
        if args.json:
            refusal = Problem("error", "refused", args.data, str(error))
            print(json.dumps(_as_json(WeakDataset([], {}, [], problems=[refusal]))))
        raise
    print(json.dumps(_as_json(dataset)) if args.json else _as_text(dataset))
    errors = errors_of(dataset.problems)
    if not dataset.samples or (errors and not args.skip_bad):
        advice = "Fix them, or pass --skip-bad." if dataset.samples else "No image can be labelled."
        first = f" The first: {errors[0]}" if errors else ""
        raise InputError(f"The input has {len(errors)} errors. {advice}{first}")


def _as_json(dataset: WeakDataset) -> dict[str, Any]:
    names = dataset.classes

    def boxes(items: list[Box]) -> list[dict[str, Any]]:
        return [{"class": names[box.label], "bbox": box.bbox} for box in items]

    def image(sample: Sample) -> dict[str, Any]:
        return dict(
            id=sample.id,
            width=sample.width,
            height=sample.height,
            boxes=boxes(sample.boxes),
            crowds=boxes(sample.crowds),
            marks=[{"class": names[s.label], "points": s.points.tolist()} for s in sample.strokes],
            tags=[names[label] for label in sample.labels],
        )

    problems = [vars(problem) for problem in dataset.problems]
    images = list(map(image, dataset.samples))
    return dict(classes=names, images=images, problems=problems, **vars(dataset.stats))


def _as_text(dataset: WeakDataset) -> str:
    images = Counter(label for sample in dataset.samples for label in sample.labels)
    shapes = Counter(b.label for s in dataset.samples for b in s.boxes)
    shapes.update(stroke.label for s in dataset.samples for stroke in s.strokes)
    width = max(map(len, dataset.classes))
    lines = [f"{len(dataset.samples)} images", f"{'class':{width}}  images  shapes"]
    for label, name in enumerate(dataset.classes[1:], 1):
        lines.append(f"{name:{width}}  {images[label]:6}  {shapes[label]:6}")
    lines.append(describe(dataset.problems, most=None) or "No problems.")
    return "\n".join([*lines, describe_stats(dataset.stats)])
