"""``a2gnn check``."""

from __future__ import annotations

import json
from argparse import Namespace
from collections import Counter
from typing import Any

from ..data.annotations.dataset import inspect_dataset
from ..data.annotations.validation.problems import describe, describe_stats, errors_of
from ..structures import Box, InputOptions, Problem, Sample, WeakDataset
from ..structures.rle import decompress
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


def _marked(samples: list[Sample], names: list[str]) -> Counter[str]:
    """The pixels of each class in scribble maps and brushes."""
    pixels: Counter[str] = Counter()
    for label, rle in (pair for sample in samples for pair in sample.painted):
        pixels[names[label]] += int(decompress(rle["counts"])[1::2].sum())
    return pixels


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
            **({"marked": _marked([sample], names)} if sample.painted or sample.scribble else {}),
        )

    problems = [vars(problem) for problem in dataset.problems]
    images = list(map(image, dataset.samples))
    return dict(classes=names, images=images, problems=problems, **vars(dataset.stats))


def _as_text(dataset: WeakDataset) -> str:
    images = Counter(label for sample in dataset.samples for label in sample.labels)
    shapes = Counter(b.label for s in dataset.samples for b in s.boxes)
    shapes.update(stroke.label for s in dataset.samples for stroke in s.strokes)
    width = max(map(len, dataset.classes))
    marked = _marked(dataset.samples, dataset.classes)
    images[0] = sum(0 in sample.tags for sample in dataset.samples)
    header = f"{'class':{width}}  images  shapes" + "  marked pixels" * bool(marked)
    lines = [f"{len(dataset.samples)} images", header]
    for label, name in list(enumerate(dataset.classes))[0 if marked else 1 :]:
        row = f"{name:{width}}  {images[label]:6}  {shapes[label]:6}"
        lines.append(row + f"  {marked[name]:13}" * bool(marked))
    lines.append(describe(dataset.problems, most=None) or "No problems.")
    return "\n".join([*lines, describe_stats(dataset.stats)])
