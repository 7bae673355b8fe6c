"""Fine-tuning the pixel decoder on given masks, from cached views of their boxes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ....ops.image import capped_shape, logistic, resize, resize_labels
from ....ops.tensors import normalise
from ....structures import GivenObject, Sample
from ....structures.boxes import box_window, whole_pixels
from ....structures.instances import Instance, union
from ....utils.devices import device_of, seeded
from ...training.example_cache import Example, stack
from ...training.trainer import Schedule, Trainer
from ..finetune import FinetuneTask, finetune
from .crops import cut_instance
from .pixel_decoder import mask_loss
from .pixel_predictor import THIN, PixelPredictor
from .rough_masks import is_rough
from .views import boxes_in_view, turn, view_box

_TURNS = (False, False), (True, False), (False, True), (True, True)
_SHIFTS = np.arange(-4, 7) / 4  # logits to add: people draw a little wide more often than narrow
_BATCH, _LR = 2, 1.5e-3
_SCORED_SIDE = 512
_ENOUGH_IMAGES = 20  # so many masks show what the user wants, however they look


def finetune_prior(prior: PixelPredictor, trainer: Trainer) -> None:
    """The objects and steps grow as the data set's square root, which keeps this a short stage."""
    effort = (len(trainer.samples) + sum(len(sample.boxes) for sample in trainer.samples)) ** 0.5
    chosen = _choose(trainer, int(np.clip(3 * effort, 32, 400)))
    if not chosen:
        return
    turns = 4 if sum(len(objects) for *_, objects in chosen) <= 32 else 2
    prepare = partial(_examples, prior, trainer, turns)
    with trainer.examples("masks", prepare, chosen, shared=False) as cache:
        rough = trainer.team.on_first(lambda: [bool(example["rough"]) for example in cache])
        rough = [flag and len(chosen) < _ENOUGH_IMAGES for flag in rough]
        examples = [example for example, flag in zip(cache, rough, strict=True) if not flag]
        steps = min(int(np.clip(7.5 * effort, 80, 2000)), 20 * len(examples))
        task = FinetuneTask(
            examples,
            partial(_loss, prior, turns),
            lambda example: float(_ious(prior, example, [0], prior.mirror)[0]),
            Schedule(1, _BATCH, _LR, weight_decay=0, max_steps=steps),
            partial(_calibrate, prior),
            # Where many are plainly rough, the rest are likely to be so too.
            quality=float(np.clip(2 - 3.5 * np.mean(rough), 0, 1)),
        )
        finetune(prior.decoder, task, trainer)
    trainer.findings.update(rough=sum(rough))


def _choose(trainer: Trainer, limit: int) -> list[tuple[int, Sample, list[GivenObject]]]:
    """At most ``limit`` objects, spread evenly over the images, each of which gets a number."""
    samples, queue = [sample for sample in trainer.samples if sample.given], []
    with seeded(trainer.seed, "masks") as rng:
        for number, sample in enumerate(samples):
            assert sample.given
            objects = [d for d in sample.given.objects if d.teaches and d.box is not None]
            places = rng.permutation(len(objects)) + rng.random()
            queue += [(place, number, drawn) for place, drawn in zip(places, objects, strict=True)]
    chosen: dict[int, list[GivenObject]] = {}
    for _, number, drawn in sorted(queue, key=lambda entry: entry[:2])[:limit]:
        chosen.setdefault(number, []).append(drawn)
    return [(number, samples[number], chosen[number]) for number in sorted(chosen)]


def _examples(
    prior: PixelPredictor, trainer: Trainer, turns: int, item: tuple[int, Sample, list[GivenObject]]
) -> Iterator[Example]:
    number, sample, objects = item
    assert sample.given
    scene = trainer.load(sample)
    image, boxes = scene.original, whole_pixels(scene.original_boxes, scene.original.shape)
    unknown = union(
        Instance.from_rle(rle) for rle in (sample.given.void, sample.given.unsure) if rle
    )
    near = boxes_in_view(boxes)
    for drawn in objects:
        assert drawn.box is not None
        box, mask = boxes[drawn.box], Instance.from_rle(drawn.rle)
        truth = mask.crop(window := box_window(box, image.shape))
        size = prior.crop_size(box, thin=truth.mean() < THIN)
        view = view_box(image, box, boxes[near[drawn.box]], size)
        target, hidden = (cut_instance(each, box, size, image.shape) for each in (mask, unknown))
        shape = capped_shape(truth.shape, _SCORED_SIDE)
        example = dict(
            source=np.array(number),
            margin=prior.margins(box[None]).astype(np.float32),
            truth=resize_labels(truth, shape),
            counted=resize_labels(~unknown.crop(window), shape),
            inside=np.array(truth.sum() / mask.area),
        )
        views = [view.turned(*how) for how in _TURNS[:turns]]
        for side, features in enumerate(prior.features([each.crop for each in views])):
            fields = {**features, **vars(views[side])}
            fields["target"] = turn(np.dstack([target, hidden]), *_TURNS[side])
            example |= {f"{name}-{side}": array for name, array in fields.items()}
        logits = _logits(prior, example, mirror=False)
        guess = np.pad(logits > 0, (size - len(logits)) // 2)
        yield example | dict(rough=np.array(is_rough(view.crop, target > 127, guess)))


def _guesses(prior: PixelPredictor, batch: Sequence[Example], sides: Sequence[int]) -> list[Tensor]:
    names, device = ["crop", "hints", *(f"level{k}" for k in range(4))], device_of(prior.trunk)
    views = [
        {name: example[f"{name}-{side}"] for name in names}
        for example, side in zip(batch, sides, strict=True)
    ]
    hints, *maps = (stack(views, name, device) for name in names[1:])
    with prior.trunk.autocast():
        first, *rest = prior.decoder(maps, normalise([v["crop"] for v in views], device), hints)
    return [first + stack(batch, "margin", device)[..., None, None], *rest]


def _loss(
    prior: PixelPredictor, turns: int, batch: list[Example], rng: np.random.Generator, done: float
) -> Tensor:
    by_size: dict[int, list[Example]] = {}
    for example in batch:
        by_size.setdefault(len(example["crop-0"]), []).append(example)
    losses = []
    for size, group in by_size.items():
        sides = rng.integers(turns, size=len(group)).tolist()
        guesses = _guesses(prior, group, sides)
        views = [dict(t=each[f"target-{side}"]) for each, side in zip(group, sides, strict=True)]
        target, hidden = (stack(views, "t", device_of(prior.trunk)) / 255).chunk(2, 1)
        # Where the truth is unknown, the decoder's own answer is taken for it.
        own = F.pad(guesses[0].detach().sigmoid(), [(size - guesses[0].shape[2]) // 2] * 4)
        losses.append(mask_loss(guesses, target.lerp(own, hidden)))
    return torch.cat(losses).mean()


def _logits(prior: PixelPredictor, example: Example, mirror: bool) -> np.ndarray:
    """``(S, S)`` over the box."""
    sides = [0, 1] if mirror else [0]
    logits = _guesses(prior, [example] * len(sides), sides)[0][:, 0].cpu().numpy()
    return (logits[0] + logits[1, :, ::-1]) / 2 if mirror else logits[0]


def _ious(
    prior: PixelPredictor, example: Example, shifts: Sequence[float] | np.ndarray, mirror: bool
) -> np.ndarray:
    """The IoU with the given mask after adding each of ``shifts`` to the logits."""
    truth, counted, logits = example["truth"], example["counted"], _logits(prior, example, mirror)
    area, ious = (truth & counted).sum() / max(float(example["inside"]), 1e-6), []
    for shift in shifts:
        guess = (resize(logistic(logits + float(shift)), truth.shape) > 0.5) & counted
        overlap = (guess & truth).sum()
        ious.append(overlap / max(guess.sum() + area - overlap, 1))
    return np.array(ious)


def _calibrate(prior: PixelPredictor, examples: Sequence[Example], share: float) -> None:
    """Shift the last bias towards the best IoU, which the loss misses, most for thin objects."""
    ious = np.mean([_ious(prior, example, _SHIFTS, mirror=False) for example in examples], 0)
    best = float(_SHIFTS[(ious - 1e-4 * abs(_SHIFTS)).argmax()])
    *_, last_bias = prior.decoder.get_submodule("draw").parameters()
    last_bias.add_(share * best)
