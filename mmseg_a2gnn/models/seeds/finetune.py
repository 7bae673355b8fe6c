"""Fine-tuning a seeder's decoder on a few given masks, with two-fold cross-validation.

The masks are split in two by image. A copy of the decoder learns from each half and is scored on
the other, so every mask is held back once. The mean of the two copies then learns from them all.
The final weights lie between the first and the tuned ones: nearer the tuned ones with more masks,
or if the held-back masks score clearly better there.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from ..training.example_cache import Example
from ..training.trainer import Schedule, Trainer

LEAST_IMAGES_TO_SCORE = 6
Weights = dict[str, Tensor]


@dataclass
class FinetuneTask:
    """What a decoder is to learn from.

    Attributes:
        examples: The same on every rank. Each has ``source``, a number for the image it is from.
        loss: As for ``Trainer.train``.
        score: The IoU, from 0 to 1, that the decoder now reaches on an example.
        schedule: Its ``max_steps`` are shared among the three trainings.
        calibrate: Moves the decoder's threshold to suit some examples, by a share from 0 to 1.
        quality: From 0 for rough masks to 1 for careful ones.
    """

    examples: Sequence[Example]
    loss: Callable[[list[Example], np.random.Generator, float], Tensor]
    score: Callable[[Example], float]
    schedule: Schedule
    calibrate: Callable[[Sequence[Example], float], None] | None = None
    quality: float = 1.0


def step_share(images: np.ndarray) -> float:
    """How far to move to the tuned weights: 0 for one example, and towards 1 for many.

    ``images`` is each example's image. Examples of one image count for less, being alike.
    """
    worth = np.sqrt(np.unique(images, return_counts=True)[1]).sum()
    return float(max(worth - 1, 0) / (worth + 2))


def _margin(values: np.ndarray) -> float:
    """Two standard errors of their mean."""
    return 2 * float(values.std(ddof=1) / np.sqrt(len(values)))


def _significance(gains: np.ndarray) -> float:
    """Over 1 for a clear gain, and under -1 for a clear loss."""
    return float(gains.mean()) / (_margin(gains) + 1e-6)


def _weights(decoder: nn.Module) -> Weights:
    return {name: p.detach().clone() for name, p in decoder.named_parameters()}


def _load_between(decoder: nn.Module, first: Weights, second: Weights, share: float) -> None:
    for name, parameter in decoder.named_parameters():
        parameter.copy_(first[name].lerp(second[name], share))


@torch.no_grad()
def finetune(decoder: nn.Module, task: FinetuneTask, trainer: Trainer) -> None:
    """Leaves the result in ``decoder``, and what was measured in ``trainer.findings``."""
    examples, start = task.examples, _weights(decoder)
    images = np.array([int(example["source"]) for example in examples], int)
    strength = step_share(images) * task.quality
    if not strength:
        trainer.findings.update(strength=0.0)
        return
    # The objects of a lone image can only be checked against each other.
    groups = np.unique(images, return_inverse=True)[1] if np.ptp(images) else np.arange(len(images))

    def loss(batch: list[Example], rng: np.random.Generator, done: float) -> Tensor:
        decoder.eval()  # a few masks would spoil batch norm's statistics
        return task.loss(batch, rng, done)

    def train(title: str, some: Sequence[Example], share: float) -> Weights:
        steps = max(1, round(share * (task.schedule.max_steps or 0)))
        schedule = replace(task.schedule, min_steps=steps, max_steps=steps)
        trainer.train(title, decoder, loss, some, schedule)
        return _weights(decoder)

    def adopt(tuned: Weights, some: Sequence[Example], share: float) -> None:
        _load_between(decoder, start, tuned, share)
        if task.calibrate and share:
            task.calibrate(some, share)

    enough = len(set(images)) >= LEAST_IMAGES_TO_SCORE
    shares = [strength, 1.0] if enough and task.quality == 1 else [strength]
    before, halves = np.array(list(map(task.score, examples))), []
    scores = np.zeros((len(shares), len(examples)))
    for half in 0, 1:
        held = groups % 2 == half
        others = [examples[i] for i in np.flatnonzero(~held).tolist()]
        halves.append(train(f"masks {half + 1} of 3", others, 0.2))
        for row, share in zip(scores, shares, strict=True):
            adopt(halves[-1], others, share)
            row[held] = [task.score(examples[i]) for i in np.flatnonzero(held).tolist()]
        _load_between(decoder, start, start, 0)
    # Ranks may round differently, and must come to one decision.
    before, scores = trainer.team.on_first(lambda: (before, scores))

    def by_image(values: np.ndarray) -> np.ndarray:
        return np.bincount(groups, values) / np.bincount(groups)

    chosen = -1 if _significance(by_image(scores[-1] - scores[0])) > 1 else 0
    after, strength = scores[chosen], shares[chosen]
    strength *= float(np.clip(1 + _significance(by_image(after - before)), 0, 1))
    if strength:
        _load_between(decoder, halves[0], halves[1], 0.5)
        adopt(train("masks 3 of 3", examples, 0.6), examples, strength)

    trainer.findings.update(strength=round(strength, 3))
    if enough:
        trainer.findings.update(
            held_back=len(set(images)),
            without_teaching=round(100 * float(before.mean()), 1),
            with_teaching=round(100 * float(after.mean()), 1),
            margin=round(100 * _margin(by_image(after)), 1),
        )
