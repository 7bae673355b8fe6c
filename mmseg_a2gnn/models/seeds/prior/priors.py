"""The two seed sources that recipes name: a frozen backbone, and one decoder for all classes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from mmengine.registry import MODELS
from torch import Tensor

from ....structures import BoxSeeds, Sample, Scene, Seeds
from ....utils.devices import seeded
from ...backbones.base import BackboneModel
from ...checkpoints import load_weights, read_weights
from ...training.example_cache import Example
from ...training.trainer import Schedule, Trainer
from ..base import Seeder
from .box_training import box_examples, box_loss
from .coarse_predictor import CoarsePredictor
from .crops import CROP_SIZE
from .finetune import finetune_prior
from .pixel_predictor import PixelPredictor
from .predictor import Predictor


class Prior(BackboneModel, Seeder):
    """Holds the weights, and leaves their use to the predictor that ``new_predictor`` makes.

    Args:
        backbone: See ``BackboneModel``; it stays frozen.
        threshold: Pixels with a class at least this probable are seeds.
        train: A ``Schedule`` for learning from the user's boxes, with GrabCut as the teacher.
    """

    def __init__(
        self,
        backbone: dict[str, Any],
        checkpoint: str | None,
        threshold: float,
        train: dict[str, Any] | None,
        new_predictor: Callable[[], Predictor],
    ) -> None:
        super().__init__(backbone, True, "seeds.backbone")
        if not (checkpoint or train):
            raise ValueError("set seeds.checkpoint or seeds.train")
        self.channels = self.channels[-4:]
        self.predictor = new_predictor()
        self.decoder = self.predictor.decoder.to(memory_format=torch.channels_last)
        self.threshold, self.ready = threshold, bool(checkpoint)
        self.schedule = Schedule(**train) if train else None
        if checkpoint:
            load_weights(self.decoder, checkpoint, "seeds.checkpoint")

    @torch.no_grad()
    def forward(self, scene: Scene) -> Seeds:
        masks, consistency = self.predictor.box_masks(scene.original, scene.original_boxes)
        seeds = self.predictor.seeds(scene, masks, self.threshold)
        if isinstance(seeds, BoxSeeds):
            seeds.flip_consistency = np.array(consistency)
        return seeds

    def fit(self, trainer: Trainer) -> None:
        if not self.schedule:
            return

        def prepare(sample: Sample) -> Iterator[Example]:
            scene = trainer.load(sample)
            with seeded(trainer.seed, sample.id) as rng:
                for box in rng.permutation(scene.original_boxes)[:8]:  # bounds the cache
                    yield from box_examples(self.predictor, scene.original, box, 3, rng)

        with trainer.examples("box crops", prepare, trainer.choose(self.schedule)) as cache:
            trainer.train("box prior", self, self.loss, cache, self.schedule)

    def loss(self, batch: list[Example], rng: np.random.Generator, done: float) -> Tensor:
        # From scratch, the colour loss alone would settle on an empty or a full mask.
        return box_loss(self.predictor, batch, 1 if self.ready else min(1, 5 * done))


@MODELS.register_module()
class BoxPrior(Prior):
    """Seeds from a coarse decoder, which sees the backbone's features of each box's crop.

    Args:
        checkpoint: The decoder to start from. It belongs to one backbone.
        crop_sizes: Predictions are averaged over these, each a multiple of 32, and their mirrors.
    """

    def __init__(
        self,
        backbone: dict[str, Any],
        checkpoint: str | None = None,
        crop_sizes: Sequence[int] = (CROP_SIZE,),
        threshold: float = 0.9,
        train: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(
            backbone, checkpoint, threshold, train, lambda: CoarsePredictor(self, crop_sizes)
        )


@MODELS.register_module()
class PixelPrior(Prior):
    """Seeds from a decoder that also sees each crop's pixels, and where the other boxes lie.

    It learned from drawn scenes and from photos. Given masks fine-tune it.

    Args:
        checkpoint: From ``tools/train_pixel_prior.py``. With one from ``train_box_prior.py``, or
            with none, the decoder is ``BoxPrior``'s.
        crop_sizes: Predictions are averaged over these. By default each box gets one that suits
            it, and a long, thin object is predicted again from a larger crop.
        mirror: Make a second pass, on each crop's mirror image. It nearly doubles the cost.
        tighten: For that second pass, each side of a loose box moves in to the first mask, by at
            most this share of the box.
        largest_crop: No box but a thin one gets a larger crop than this, a multiple of 32.
        margin: People draw a little outside an edge, which counts for more in a small object.
            This is added to the logits of the smallest boxes, and nothing to those of large ones.
    """

    def __init__(
        self,
        backbone: dict[str, Any],
        checkpoint: str | None = None,
        crop_sizes: Sequence[int] | None = None,
        threshold: float = 0.9,
        train: dict[str, Any] | None = None,
        mirror: bool = True,
        margin: float = 0.0,
        tighten: float = 0.0,
        largest_crop: int = CROP_SIZE,
    ) -> None:
        def new_predictor() -> Predictor:
            # Recipes may give this part a coarse decoder's weights, or have it train its own.
            if checkpoint and "stem.weight" in read_weights(checkpoint, "seeds.checkpoint"):
                return PixelPredictor(self, crop_sizes, mirror, margin, tighten, largest_crop)
            return CoarsePredictor(self, crop_sizes or (CROP_SIZE,))

        super().__init__(backbone, checkpoint, threshold, train, new_predictor)

    def fit(self, trainer: Trainer) -> None:
        super().fit(trainer)
        if isinstance(self.predictor, PixelPredictor):
            finetune_prior(self.predictor, trainer)
