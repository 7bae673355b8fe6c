"""The paper's mAP^r: PASCAL's average precision, on masks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..structures.boxes import neighbours_of
from ..structures.instances import Instance, extents


class Region(NamedTuple):
    """A true or predicted instance. ``rle`` is COCO's."""

    image: Hashable
    label: Hashable
    rle: Any
    score: float = 1.0


def best_overlaps(rles: Sequence[Any], others: Sequence[Any]) -> list[tuple[int, float]]:
    """For each mask, the index and IoU of the one among ``others`` that it overlaps most."""
    ours, theirs = ([Instance.from_rle(rle) for rle in side] for side in (rles, others))
    return [
        max([(-1, 0.0), *((i, mask.iou(theirs[i])) for i in near.tolist())], key=lambda p: p[1])
        for mask, near in zip(ours, neighbours_of(extents(ours), extents(theirs)), strict=True)
    ]


def _average_precision(hits: Sequence[bool], total: int) -> float:
    """The area under the precision's envelope, at every recall."""
    precision = np.cumsum(hits) / np.arange(1, len(hits) + 1)
    return float((np.maximum.accumulate(precision[::-1])[::-1] * hits).sum() / total)


def mean_average_precision(
    predictions: Sequence[Region], truths: Sequence[Region], thresholds: Sequence[float]
) -> list[float]:
    """One figure in [0, 1] for each IoU threshold, over the classes that have a true instance.

    In order of score, a prediction hits the truth that it overlaps most, unless that is taken.
    """
    true, found = defaultdict(list), defaultdict(list)
    for truth in truths:
        true[truth.image, truth.label].append(truth.rle)
    for index, region in enumerate(predictions):
        found[region.image, region.label].append(index)
    overlaps: dict[int, tuple[int, float]] = {}
    for key, indices in found.items():
        rles = [predictions[index].rle for index in indices]
        overlaps.update(zip(indices, best_overlaps(rles, true[key]), strict=True))
    best = defaultdict(list)
    for index, region in sorted(enumerate(predictions), key=lambda pair: -pair[1].score):
        best[region.label].append(((region.image, overlaps[index][0]), overlaps[index][1]))

    labels, figures = [truth.label for truth in truths], []
    for threshold in thresholds:
        precisions = []
        for label in dict.fromkeys(labels):
            taken: set[Hashable] = set()
            hits = []
            for target, iou in best[label]:
                hits.append(bool(iou >= threshold) and target not in taken)
                if hits[-1]:
                    taken.add(target)
            precisions.append(_average_precision(hits, labels.count(label)))
        figures.append(float(np.mean(precisions or 0)))
    return figures
