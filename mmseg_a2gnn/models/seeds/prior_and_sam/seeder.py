"""The seed source of ``box_sam2``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from mmengine.registry import MODELS
from torch import Tensor

from ....ops.image import logistic, resize
from ....ops.mask_overlap import mask_iou
from ....structures import IGNORE, BoxSeeds, Sample, Scene, Seeds
from ....structures.boxes import areas
from ...sam2.box_answers import answer_boxes
from ...training.example_cache import Example
from ...training.trainer import Trainer, balanced_sample
from ..base import Seeder, seeds_from_instances
from ..finetune import step_share
from .calibration import Trial, best_settings, new_trial
from .evidence import Signs, Sources, belief, blend, compare

_LIKE_THE_REST = 10  # a class with this many boxes counts as much as the whole data set
_NEUTRAL = 2  # and a data set with this many, as much as knowing nothing
_MOST_SURENESS = 0.4  # no more was seen on any data set that the weights were chosen on
_MOST_TAUGHT = 40  # images
_MOST_ROUGH = 0.15  # where more of the given masks are plainly rough, they calibrate nothing
_SURENESS = Signs._fields.index("sureness")


@MODELS.register_module()
class PriorAndSAM(Seeder):
    """Blends the logits of a box prior and of SAM 2.1, which fail in different places.

    The log odds of SAM's share are a weighted sum of signs: those of the box itself, and their
    means over its class in the data set. Given masks fine-tune the prior, and shift those odds.

    Args:
        prior: A ``PixelPrior``.
        sam: A ``SAM2``.
        side: Each of SAM's windows has about this many pixels squared, or more for small objects.
        lean: The log odds of SAM's share for an ordinary box.
        box_weights: By name, the weight of each of the box's own signs: ``size``, ``span``,
            ``agreement``, ``filled_in`` and ``sureness``.
        class_weights: Likewise, for their means.
        max_images: The means are taken over this many images, rare classes first.
        threshold: Pixels with a class at least this probable are seeds.
    """

    class_signs: Tensor
    taught: Tensor

    def __init__(
        self,
        prior: dict[str, Any],
        sam: dict[str, Any],
        side: int = 768,
        lean: float = 0.0,
        box_weights: Mapping[str, float] | None = None,
        class_weights: Mapping[str, float] | None = None,
        max_images: int = 64,
        threshold: float = 0.8,
    ) -> None:
        super().__init__()
        self.prior, self.sam = MODELS.build(prior), MODELS.build(sam)
        self.side, self.lean, self.max_images, self.threshold = side, lean, max_images, threshold
        nothing, self.ready = dict.fromkeys(Signs._fields, 0.0), self.prior.ready
        self.box_weights = np.array(Signs(**{**nothing, **(box_weights or {})}))
        self.class_weights = np.array(Signs(**{**nothing, **(class_weights or {})}))
        self.register_buffer("class_signs", torch.full((IGNORE, len(nothing)), torch.nan))
        self.register_buffer("taught", torch.zeros(2))  # added to the odds, and to SAM's logits

    @torch.no_grad()
    def forward(self, scene: Scene) -> Seeds:
        return self._seeds(scene, self.sources(scene))

    def sources(self, scene: Scene) -> list[Sources]:
        """Both answers for each of the scene's boxes."""
        image, boxes = scene.original, scene.original_boxes
        masks, consistency = self.prior.predictor.box_masks(image, boxes)
        sides, found = (areas(boxes) ** 0.5).clip(1), {}
        for index, answer in answer_boxes(self.sam, image, boxes, self.side):
            found[index] = compare(masks[index], consistency[index], answer, sides[index])
            masks[index] = None  # there may be very many
        return [found[index] for index in range(len(boxes))]

    def _leans(self, scene: Scene, sources: Sequence[Sources]) -> list[float]:
        signs = np.array([each.signs for each in sources]).reshape(-1, len(Signs._fields))
        labels, means = scene.classes[scene.box_labels], self.class_signs.cpu().numpy()
        if np.isnan(means).any():  # with no data set, the image's own boxes have to do
            means = _class_means(signs, labels)
        leans = self.lean + signs @ self.box_weights + means[labels] @ self.class_weights
        return leans.tolist()

    def _seeds(self, scene: Scene, sources: Sequence[Sources]) -> Seeds:
        (shift, widen), masks, beliefs = self.taught.tolist(), [], []
        for each, lean in zip(sources, self._leans(scene, sources), strict=True):
            masks.append(logistic(blend(each, lean + shift, widen)))
            beliefs.append(belief(each, lean + shift, masks[-1]))
        seeds = seeds_from_instances(scene, masks, self.threshold)
        if isinstance(seeds, BoxSeeds):
            seeds.flip_consistency = np.array(beliefs)
        return seeds

    def fit(self, trainer: Trainer) -> None:
        given = balanced_sample([s for s in trainer.samples if s.given], _MOST_TAUGHT, trainer.seed)
        untaught = self._prior_ious(trainer, given)
        self.prior.fit(trainer)
        chosen = balanced_sample(trainer.samples, self.max_images, trainer.seed)
        samples = list({sample.id: sample for sample in chosen + given}.values())
        if not samples:
            return

        def prepare(place: int) -> Iterator[Example]:
            scene = trainer.load(samples[place])
            labels = scene.classes[scene.box_labels]
            for index, each in enumerate(self.sources(scene)):
                yield dict(each._asdict(), key=np.array([place, index, labels[index]]))

        with trainer.examples("SAM and the prior", prepare, range(len(samples))) as cache:
            by_image: dict[int, list[Example]] = {}
            for example in cache:
                by_image.setdefault(int(example["key"][0]), []).append(example)
            own = {tuple(example["key"].tolist()): example["signs"] for example in cache}
            every = sorted(_from_all_ranks(trainer, own).items())
            signs = np.array([row for _, row in every]).reshape(-1, len(Signs._fields))
            labels = np.array([key[2] for key, _ in every], int)
            self.class_signs.copy_(torch.from_numpy(_class_means(signs, labels)))
            images = [(samples[place], examples) for place, examples in by_image.items()]
            self._calibrate(trainer, images, untaught)
            trainer.offer_seeds(images, lambda scene, kept: self._seeds(scene, _stored(kept)))

    def _prior_ious(self, trainer: Trainer, given: list[Sample]) -> dict[tuple[str, int], float]:
        """By image and box, the IoU of the prior's mask with the given one."""
        found = {}
        for sample in trainer.team.share(given):
            scene = trainer.load(sample)
            if indices := list(scene.known_boxes):
                with torch.no_grad():
                    masks, _ = self.prior.predictor.box_masks(scene.original, scene.original_boxes)
                for index in indices:
                    truth = scene.known_boxes[index] > 0.5
                    found[sample.id, index] = mask_iou(
                        resize(masks[index], truth.shape) > 0.5, truth
                    )
        return _from_all_ranks(trainer, found)

    def _calibrate(
        self,
        trainer: Trainer,
        images: list[tuple[Sample, list[Example]]],
        untaught: dict[tuple[str, int], float],
    ) -> None:
        own: dict[tuple[str, int], Trial] = {}
        for sample, examples in (image for image in images if image[0].given):
            scene, sources = trainer.load(sample), _stored(examples)
            leans = self._leans(scene, sources)
            for index, truth in scene.known_boxes.items():
                if (key := (sample.id, index)) in untaught:
                    own[key] = new_trial(sources[index], leans[index], truth > 0.5, untaught[key])
        trials, found = dict(sorted(_from_all_ranks(trainer, own).items())), trainer.findings
        if "strength" in found and found.get("rough", 0) < _MOST_ROUGH * len(trials):
            gain = (found.get("with_teaching", 0) - found.get("without_teaching", 0)) / 100
            best = best_settings(list(trials.values()), gain)
            share = step_share(np.array([image for image, _ in trials]))
            self.taught.copy_(torch.tensor(best) * share)


def _stored(examples: list[Example]) -> list[Sources]:
    return [Sources(*(example[name] for name in Sources._fields)) for example in examples]


def _from_all_ranks(trainer: Trainer, own: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value for part in trainer.team.exchange(own) for key, value in part.items()}


def _class_means(signs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """``(255, 5)`` from ``(N, 5)``. A rare class leans on the others."""
    sums = np.zeros((IGNORE, signs.shape[1]))
    np.add.at(sums, labels, signs)
    overall = signs.sum(0) / (len(signs) + _NEUTRAL)
    counts = np.bincount(labels, minlength=IGNORE)[:, None]
    means = (sums + _LIKE_THE_REST * overall) / (counts + _LIKE_THE_REST)
    means[:, _SURENESS] = means[:, _SURENESS].clip(-_MOST_SURENESS, _MOST_SURENESS)
    return means.astype(np.float32)
