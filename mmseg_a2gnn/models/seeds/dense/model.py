"""Seeds for scribbles, clicks and tags: a decoder that learns from the user's own labels."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from mmengine.registry import MODELS, TASK_UTILS
from torch import Tensor, nn

from ....ops.image import blend, renormalise, resize, resize_maps, sure_labels
from ....ops.tensors import normalise
from ....structures import IGNORE, Scene, Seeds
from ....utils.devices import device_of, seeded
from ....utils.resources import usable_cores
from ...backbones.base import BackboneModel, resize_to
from ...refiners.crf import DenseCRF
from ...training.example_cache import Example, ExampleCache, draw, stack, to_cached
from ...training.gradients import Terms, total
from ...training.trainer import Schedule, Trainer
from ..base import Seeder
from .decoder import DenseDecoder, colour_potts, partial_cross_entropy
from .finetune import finetune_decoder
from .hints import hint_arrays, weigh_by_hints


@MODELS.register_module()
class DecoderSeeds(BackboneModel, Seeder):
    """Learns from the marks, and with ``rounds`` also from its own sure guesses.

    Given masks then tune the last decoder.

    Args:
        backbone: See ``BackboneModel``; it stays frozen. The decoder takes its first three maps.
        train: The ``Schedule`` of each decoder.
        size: Images are stretched to a square of this side, a multiple of 32.
        marks_weight: Of the cross entropy on scribbles and clicks.
        potts_weight: Of the loss on neighbours that share a colour but not a class.
        cams: A ``LinearCAM`` on the backbone's last map, to give the first guesses.
        rounds: This many times, sharpen the guesses by ``crf``, and train a new decoder on those
            over ``threshold``.
        doubt: A guess must stand with the odds of background this much against it. The band
            that is left out is the decoder's to settle, by appearance.
        balance: From 0 to 1, how much the guesses of small objects are weighed up.
        cams_weight: The decoder tells objects from background, but left to itself lets common
            classes swallow rare ones. This is the CAMs' say in which object a pixel is.
        background_odds: Multiplies the decoder's odds of background.
        nearness: The power of the geodesic distance to a class's marks that divides its score.
        unmarked_distance: Stands in for that distance where a class has no marks.
        draft_share: Every round but the last trains for this share of ``train.epochs``.
        mirror_deepest: False flips the image's own third map, in place of working out the mirror
            image's, which is quicker. ``cams.mirror`` needs that map, and so overrides this.
    """

    ready = False

    def __init__(
        self,
        backbone: dict[str, Any],
        train: dict[str, Any],
        size: int = 448,
        dropout: float = 0.3,
        marks_weight: float = 1.0,
        potts_weight: float = 3.0,
        cams: dict[str, Any] | None = None,
        rounds: int = 1,
        crf: dict[str, Any] | None = None,
        threshold: float = 0.8,
        doubt: float = 1.0,
        balance: float = 0.0,
        cams_weight: float = 0.5,
        background_odds: float = 1.0,
        nearness: float = 2.0,
        unmarked_distance: float = 135.0,
        draft_share: float = 1.0,
        mirror_deepest: bool = True,
    ) -> None:
        super().__init__(backbone, True, "seeds.backbone")
        self.schedule, self.size, self.rounds = Schedule(**train), size, rounds
        self.marks_weight, self.potts_weight, self.threshold = marks_weight, potts_weight, threshold
        self.balance, self.cams_weight, self.background_odds = balance, cams_weight, background_odds
        self.doubt, self.mirror_deepest = doubt, mirror_deepest
        self.draft_schedule = replace(self.schedule, epochs=draft_share * self.schedule.epochs)
        self.nearness, self.unmarked_distance = nearness, unmarked_distance
        self.new_decoder = partial(DenseDecoder, self.channels[:3], dropout)
        self.decoder = self.new_decoder().to(memory_format=torch.channels_last)
        self.cams = MODELS.build(dict(cams, channels=self.channels[-1])) if cams else None
        self.crf = TASK_UTILS.build(crf) if crf else None

    @torch.no_grad()
    def forward(self, scene: Scene) -> Seeds:
        return self._seeds(scene, self.example(scene))

    def _seeds(self, scene: Scene, example: Example) -> Seeds:
        probs = resize_maps(self.cached_guess(example), scene.shape)
        labels = np.where(scene.marks != IGNORE, scene.marks, sure_labels(probs, self.threshold))
        return Seeds(probs, labels, labels)

    def _features(self, scene: Scene) -> list[Tensor]:
        """Maps ``(2, C, h, w)`` of the image and its mirror; later ones may lack the mirror."""
        image = normalise([resize(scene.image, (self.size, self.size))], device_of(self))
        # As one batch, their maps would be too large for the allocator to reuse.
        plain = self.extract(image)
        count = None if self.cams and self.cams.mirror else 3 if self.mirror_deepest else 2
        mirrored = self.extract(image.flip(3), count)
        mirrored += [level.flip(3) for level in plain[len(mirrored) : 3]]
        both = [torch.cat(pair) for pair in zip(plain, mirrored, strict=False)]
        return both + plain[len(both) :]

    def weigh(self, probs: np.ndarray, hints: Example) -> np.ndarray:
        return weigh_by_hints(probs, hints, self.nearness, self.unmarked_distance)

    def _guess(self, maps: list[Tensor], hints: Example) -> np.ndarray:
        probs = self.weigh(self._predict(maps, hints), hints)
        if self.cams and self.cams_weight and len(probs) > 2:
            shares = (renormalise(p[1:]) for p in (probs, self.cams(hints)))
            probs[1:] = (1 - probs[0]).clip(0) * blend(next(shares), next(shares), self.cams_weight)
        return probs

    def _predict(self, maps: list[Tensor], hints: Example) -> np.ndarray:
        classes = stack([hints] * 2, "classes", device_of(self))
        with self.autocast():
            plain, mirrored = self.decoder(maps[:3], classes).mean(0).chunk(2)
        logits = resize_to((plain + mirrored.flip(3)) / 2, (self.size // 4,) * 2)
        logits[:, 0] += math.log(self.background_odds)
        return logits[0].softmax(0).cpu().numpy()

    def fit(self, trainer: Trainer) -> None:
        if not (samples := trainer.choose(self.schedule)):
            return
        if self.cams:  # images without any object are the classifier's best negatives
            samples += [s for s in trainer.samples if not s.labels][: len(samples) // 2]

        def prepare(place: int) -> Iterator[Example]:
            yield dict(self.example(trainer.load(samples[place])), place=np.array(place))

        with trainer.examples("features", prepare, range(len(samples))) as images:
            if self.cams:
                self.cams.fit(trainer, images, samples)
            for number in range(self.rounds):
                guess = partial(self._targets, images, number)
                title = f"guesses {number + 1}"
                with trainer.examples(title, guess, range(len(images)), shared=False) as targets:
                    with seeded(trainer.seed, "decoder", number):
                        self.decoder.load_state_dict(self.new_decoder().state_dict())
                    title, loss = f"decoder {number + 1}", partial(self._loss, images)
                    threads = max(1, usable_cores() // 2)  # for each head
                    last = number + 1 == self.rounds
                    schedule = self.schedule if last else self.draft_schedule
                    trainer.train(title, self.decoder, loss, targets, schedule, threads)
                    if last:
                        weak_loss = partial(self._weak_loss, images, targets)
                        finetune_decoder(
                            self, trainer, weak_loss, self.schedule.steps(len(samples))
                        )
            if type(self).forward is DecoderSeeds.forward:  # a subclass may make other seeds
                trainer.offer_seeds([(samples[int(e["place"])], e) for e in images], self._seeds)

    def example(self, scene: Scene) -> Example:
        """What training keeps of an image: its hints, and its features plain and mirrored."""
        maps, example = self._features(scene), hint_arrays(scene, self.size // 4)
        for k, level in enumerate(maps[:3]):
            example |= {f"level{k}-{side}": to_cached(level[side]) for side in (0, 1)}
        return example | (self.cams.cached(maps) if self.cams else {})

    def cached_guess(self, example: Example) -> np.ndarray:
        """``(C, size / 4, size / 4)`` probabilities."""
        maps = [
            torch.cat([stack([example], f"level{k}-{side}", device_of(self)) for side in (0, 1)])
            for k in range(3)
        ]
        return self._guess(maps, example)

    def logits(self, examples: Sequence[Example], sides: Sequence[int]) -> Tensor:
        """``(2, B, C, size / 8, size / 8)`` from both heads. Side 1 is the mirrored image."""
        return torch.stack([head() for head in self._heads(examples, sides)])

    def _heads(
        self, examples: Sequence[Example], sides: Sequence[int]
    ) -> list[Callable[[], Tensor]]:
        """For each head, a function that gives its logits and draws no random number."""
        device, pairs = device_of(self), zip(examples, sides, strict=True)
        views = [{f"{k}": example[f"level{k}-{side}"] for k in range(3)} for example, side in pairs]
        maps = [stack(views, f"{k}", device) for k in range(3)]
        named = [torch.from_numpy(example["classes"]) for example in examples]
        classes = nn.utils.rnn.pad_sequence(named, batch_first=True, padding_value=-1).to(device)

        def logits(head: nn.Module, kept: list[Tensor]) -> Tensor:
            with self.autocast():
                return resize_to(head(kept, classes), (self.size // 8,) * 2)

        return [partial(logits, h, h.drop(maps)) for h in (self.decoder.deep, self.decoder.shallow)]

    def _weak_loss(
        self, images: ExampleCache, targets: ExampleCache, count: int, rng: np.random.Generator
    ) -> Tensor:
        return total(self._loss(images, draw(targets, count, rng), rng, 1.0))

    def _targets(self, images: ExampleCache, number: int, index: int) -> Iterator[Example]:
        example = images[index]
        labels = np.full_like(example["marks"], IGNORE)
        if number or self.cams:
            if number:
                probs = self.cached_guess(example)
            else:
                assert self.cams
                probs = self.cams(example)
            objects, background = self._sure(example["image"], probs)
            labels = np.where(objects == background, objects, labels)
        yield dict(index=np.array(index), labels=labels)

    def _sure(self, image: np.ndarray, probs: np.ndarray) -> list[np.ndarray]:
        """The sure labels with the odds for the background, and with the odds against it."""
        guesses = [
            renormalise(np.concatenate([probs[:1] * odds, probs[1:]]))
            for odds in (self.doubt, 1 / self.doubt)
        ]
        if type(self.crf) is DenseCRF:  # a user's own kind need only be callable
            guesses = self.crf.each(image, guesses)
        elif self.crf:
            guesses = [self.crf(image, guess) for guess in guesses]
        return [sure_labels(resize_maps(g, (self.size // 8,) * 2), self.threshold) for g in guesses]

    def _loss(
        self, images: ExampleCache, batch: list[Example], rng: np.random.Generator, done: float
    ) -> Terms:
        examples = [images[int(targets["index"])] for targets in batch]
        sides, views = [int(rng.integers(2)) for _ in batch], []
        for example, targets, side in zip(examples, batch, sides, strict=True):
            plain = dict(lab=example["lab"], marks=example["marks"], labels=targets["labels"])
            views.append({name: array[:, ::-1] if side else array for name, array in plain.items()})
        lab, marks, labels = (stack(views, n, device_of(self)) for n in ("lab", "marks", "labels"))

        def term(head: Callable[[], Tensor]) -> Tensor:
            logits = head()
            return 0.5 * (
                partial_cross_entropy(logits, labels, self.balance)
                + self.marks_weight * partial_cross_entropy(logits, marks, 0)
                # At the start, this alone would settle on the commonest class.
                + min(1, 2 * done)
                * self.potts_weight
                * colour_potts(logits.softmax(1), lab.contiguous())
            )

        return [partial(term, head) for head in self._heads(examples, sides)]
