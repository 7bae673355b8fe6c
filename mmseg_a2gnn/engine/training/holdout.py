"""Which images train the model, and which are held out to score it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...structures.boxes import corners
from ...utils.console import say
from ...utils.errors import InputError
from ...utils.files import fingerprint
from .examples import Example
from .human_masks import HumanMasks


@dataclass
class Split:
    """``origin`` says, for people, where ``val`` came from."""

    train: list[Example]
    val: list[Example]
    origin: str


def hold_out(examples: Sequence[Example], human: HumanMasks | None, most: int | None) -> Split:
    """No photo is on both sides, even under two names. At most ``most`` images validate."""
    pool = [e for e in examples if e.role == "train"] or list(examples)
    own = [e for e in examples if e.role == "val" and len(pool) < len(examples)]
    covered = human.covered if human else []
    if human and human.is_apart:
        val, origin = covered, "those of --val"
    elif own and (not human or set(own) & set(covered)):
        val, origin = own, "the data's own validation split"
    elif human and len(drawn := set(covered) & set(pool)) <= len(pool) / 2:
        val, origin = [e for e in covered if e in drawn] or covered, "those of --val"
    elif len({e.info.digest for e in pool}) == 1:
        return _two_parts(pool[0])
    else:
        choice = sorted(set(covered) & set(pool), key=lambda e: e.id) if human else pool
        val, origin = _tenth(choice, pool), "a seeded tenth"

    held = {e.info.digest for e in val}
    train = [e for e in pool if e.info.digest not in held]
    if not val or not any(e.objects for e in train):
        raise InputError(
            "Too few images have objects, to train on some and validate on others. Label more."
        )
    if most and len(val) > most:
        say(f"Validating on {most} of {len(val)} held-out images, to save time on the CPU.")
        val = sorted(_shuffled(val), key=lambda e: e not in covered and not e.truth)[:most]
    used = {*train, *val}
    if unused := [e for e in examples if e not in used]:
        say(
            f"{len(unused)} images, such as {unused[0].id}, neither train nor validate: they are "
            "in a split other than train, or are held out, or are copies of such images."
        )
    return Split(train, val, origin)


def _shuffled(examples: Sequence[Example]) -> list[Example]:
    """By id alone, so that most of them keep their sides when the data set grows."""
    return sorted(examples, key=lambda example: fingerprint("held out", example.id))


def _tenth(choice: Sequence[Example], pool: Sequence[Example]) -> list[Example]:
    """A tenth of ``pool``, taken from ``choice``. It has an object, and no class's last image."""
    classes = {example: {box.label for box in example.objects} for example in pool}
    left = Counter(label for labels in classes.values() for label in labels)
    order, val = _shuffled(choice), list[Example]()
    for example in order:
        spared = all(left[label] > 1 for label in classes[example])
        if spared and (val or classes[example]) and len(val) < math.ceil(len(pool) / 10):
            val.append(example)
            left.subtract(classes[example])
    return val or [example for example in order if classes[example]][:1]


def _two_parts(example: Example) -> Split:
    """Of one image, the end that has a tenth of the objects is held out."""
    axis = int(example.shape[1] >= example.shape[0])
    boxes = corners(example.objects)
    centres = np.sort(boxes[:, 1 - axis] + boxes[:, 3 - axis]) / 2
    first = len(centres) - math.ceil(len(centres) / 10)
    line = math.ceil(centres[first - 1 : first + 1].mean()) if first > 0 else 0
    parts = []
    for span in slice(0, line), slice(line, example.shape[axis]):
        rows, columns = example.window
        parts.append(replace(example, window=(rows, span) if axis else (span, columns)))
    if not all(part.objects for part in parts):
        raise InputError(
            f"{example.path} is the only image, and has too few objects to hold some out. "
            "Label more images."
        )
    return Split(parts[:1], parts[1:], f"the {('bottom', 'right')[axis]} end of the only image")
