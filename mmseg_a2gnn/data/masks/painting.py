"""Masks painted into one ``(H, W)`` uint8 map of labels, at the image's full size."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ...structures import IGNORE, GivenMasks, Instance, Sample
from ...structures.boxes import corners, covered


def painted(
    objects: Iterable[tuple[int, Instance]], void: Instance, shape: Sequence[int]
) -> np.ndarray:
    """Each label at its pixels, smaller objects on top, and all on top of ``void``."""
    labels = np.zeros(shape, np.uint8)
    void.paint(labels, IGNORE)
    for label, region in sorted(objects, key=lambda pair: -pair[1].area):
        region.paint(labels, label)
    return labels


def paint(given: GivenMasks) -> np.ndarray:
    objects = ((each.label, each.region) for each in given.objects)
    return painted(objects, Instance.from_rle(given.void), given.void["size"])


def known_labels(sample: Sample) -> np.ndarray:
    """The labels that a stage may learn from, and ``IGNORE`` elsewhere."""
    given = sample.given
    assert given
    labels = paint(given)
    passed = [each for each in given.objects if not each.teaches]
    boxes = [sample.boxes[each.box] for each in passed if each.box is not None]
    unknown = covered(corners([*given.undrawn, *sample.crowds, *boxes]), labels.shape)
    labels[unknown & (labels == 0)] = IGNORE
    for each in passed:
        region = each.region
        region.where(labels[region.window] == each.label).paint(labels, IGNORE)
    return labels
