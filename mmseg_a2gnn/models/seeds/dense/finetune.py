"""Fine-tuning, on given masks, the decoder that has learned from scribbles, clicks or tags."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from ....ops.image import best_class, resize_labels, resize_maps
from ....ops.mask_overlap import mask_iou
from ....structures import IGNORE, Sample, Scene
from ....utils.devices import device_of
from ...training.example_cache import Example, stack
from ...training.trainer import Schedule, Trainer, balanced_sample
from ..finetune import FinetuneTask, finetune
from .decoder import DenseDecoder, partial_cross_entropy

_MOST_IMAGES, _MOST_STEPS, _BATCH = 200, 400, 4
_LR = 3e-3


class Tunable(Protocol):
    """What fine-tuning uses of ``DecoderSeeds``."""

    decoder: DenseDecoder
    schedule: Schedule
    size: int
    background_odds: float

    def example(self, scene: Scene) -> Example: ...
    def weigh(self, probs: np.ndarray, hints: Example) -> np.ndarray: ...
    def cached_guess(self, example: Example) -> np.ndarray: ...
    def logits(self, examples: Sequence[Example], sides: Sequence[int]) -> Tensor: ...


def _dice_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """For the object classes of ``(B, C, S, S)``, on the labelled cells of ``(B, S, S)``."""
    classes = torch.arange(1, logits.shape[1], device=logits.device).view(-1, 1, 1)
    wanted = (labels[:, None] == classes).float()
    probs = logits.softmax(1)[:, 1:] * (labels[:, None] != IGNORE)
    return 1 - ((2 * (probs * wanted).sum((2, 3)) + 1) / ((probs + wanted).sum((2, 3)) + 1)).mean()


def finetune_decoder(
    seeds: Tunable,
    trainer: Trainer,
    weak_loss: Callable[[int, np.random.Generator], Tensor],
    steps: int,
) -> None:
    """``weak_loss`` is on so many weakly labelled images. The decoder trained for ``steps``."""
    samples = balanced_sample([s for s in trainer.samples if s.given], _MOST_IMAGES, trainer.seed)
    if not samples:
        return
    # The weakly labelled images keep the decoder from forgetting classes that no mask shows.
    shown = {label for sample in samples for label in sample.labels}
    unshown = np.mean([not shown.issuperset(sample.labels) for sample in trainer.samples])
    weak_weight = 0.03 + 0.6 * float(unshown)
    fine, coarse = (seeds.size // 4,) * 2, (seeds.size // 8,) * 2

    def prepare(item: tuple[int, Sample]) -> Iterator[Example]:
        scene = trainer.load(item[1])
        assert scene.known is not None
        example = dict(seeds.example(scene))
        # The guess is weighed by the hints afterwards, so the decoder learns what they leave.
        odds = np.ones((len(scene.classes), *fine), np.float32)
        odds[0] = seeds.background_odds
        bias = resize_maps(np.log(seeds.weigh(odds, example) + 1e-6), coarse)
        known = resize_labels(scene.known, fine)
        labels = resize_labels(scene.known, coarse)
        yield example | dict(source=np.array(item[0]), known=known, labels=labels, bias=bias)

    def loss(batch: list[Example], rng: np.random.Generator, done: float) -> Tensor:
        sides, device = rng.integers(2, size=len(batch)).tolist(), device_of(seeds.decoder)
        logits, losses = seeds.logits(batch, sides), []
        for index, (example, side) in enumerate(zip(batch, sides, strict=True)):
            bias = torch.from_numpy(example["bias"]).to(device)
            own = logits[:, index, : len(bias)]
            own = (own.flip(3) if side else own) + bias
            labels = stack([example] * 2, "labels", device)  # for each head
            losses.append(partial_cross_entropy(own, labels, 0.5) + _dice_loss(own, labels))
        return torch.stack(losses).mean() + weak_weight * weak_loss(_BATCH, rng)

    def score(example: Example) -> float:
        known = example["known"]
        guess = np.where(known == IGNORE, known, best_class(seeds.cached_guess(example)))
        planes = [(guess == c, known == c) for c in set(np.unique(known)) - {0, IGNORE}]
        return float(np.mean([mask_iou(*pair) for pair in planes] or 1))

    schedule = replace(
        seeds.schedule, batch_size=_BATCH, lr=_LR, max_steps=min(2 * steps, _MOST_STEPS)
    )
    with trainer.examples("masks", prepare, list(enumerate(samples)), shared=False) as cache:
        finetune(seeds.decoder, FinetuneTask(list(cache), loss, score, schedule), trainer)
