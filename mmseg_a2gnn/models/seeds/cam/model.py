"""The paper's seeds: SEAM's maps, fused with whatever else the labels give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from mmengine.registry import MODELS, TASK_UTILS
from torch import Tensor

from ....ops.augment import random_crop
from ....ops.image import resize
from ....ops.tensors import normalise
from ....structures import Sample, Scene, Seeds
from ....utils.devices import device_of
from ....utils.errors import InputError
from ...training.example_cache import Example, stack, to_cached
from ...training.trainer import Schedule, Trainer
from ..base import Seeder
from .fusion import focus_on_clicks, labels_from_cams
from .seam import CentredSEAM, peak_normalise


@MODELS.register_module()
class CamSeeds(Seeder):
    """Trains SEAM on the classes of each image, and turns its maps into seeds.

    Args:
        model: A ``SEAM``. With a checkpoint it is not trained.
        train: Its ``Schedule``, on crops of ``crop_size`` from images whose longer side is
            ``crop_size`` times a random factor up to ``max_zoom``. A frozen ``CentredSEAM``
            learns from cached maps of whole images, squeezed to ``crop_size`` and to half of it.
        crf: Sharpens the maps before they become labels, unless None.
        scales: The maps are summed over these, and over flips.
        refined: Use SEAM's refined maps, or else the raw ones.
        alphas: The background's powers for finding objects and for finding background.
        sure_background: The background's score over which it may be confident.
        agreement: The least probability, after the CRF, of a confident pixel.
        click_reach: A clicked class's map fades by e over this share of the image's longer side,
            and rises next to its clicks. The paper does without.
        fusion: Makes the seeds from the maps and the scene's other labels.
    """

    def __init__(
        self,
        model: dict[str, Any],
        train: dict[str, Any],
        crf: dict[str, Any] | None,
        fusion: dict[str, Any],
        crop_size: int = 448,
        max_zoom: float = 1.7,
        scales: Sequence[float] = (0.5, 1, 1.5, 2),
        refined: bool = True,
        alphas: tuple[float, float] = (4, 24),
        sure_background: float = 0.8,
        agreement: float = 0.8,
        click_reach: float | None = None,
    ) -> None:
        super().__init__()
        self.model, self.schedule = MODELS.build(model), Schedule(**train)
        self.crf = TASK_UTILS.build(crf) if crf else lambda image, probs: probs
        self.fusion = TASK_UTILS.build(fusion)
        self.crop_size, self.max_zoom, self.scales = crop_size, max_zoom, scales
        self.refined, self.alphas, self.ready = refined, alphas, self.model.pretrained
        self.confidence, self.click_reach = (sure_background, agreement), click_reach

    def check(self, classes: Sequence[str]) -> None:
        count = self.model.fc8.out_channels
        if len(classes) > count or (self.model.pretrained and len(classes) != count):
            raise InputError(
                f"seeds.model.num_classes is {count}, but the data has {len(classes)} classes with "
                f"the background. Pass --cfg-options seeds.model.num_classes={len(classes)}, or "
                "--classes with those of the checkpoint."
            )

    def fit(self, trainer: Trainer) -> None:
        if self.model.pretrained or not (samples := trainer.choose(self.schedule)):
            return
        if isinstance(self.model, CentredSEAM) and self.model.frozen:
            self._fit_heads(trainer, samples)
            return

        def prepare(sample: Sample) -> Iterator[Example]:
            scene = trainer.load(sample)
            yield dict(image=scene.image, classes=scene.classes)

        with trainer.examples("images", prepare, samples) as cache:
            trainer.train("SEAM", self.model, self._loss, cache, self.schedule)

    def _loss(self, batch: list[Example], rng: np.random.Generator, done: float) -> Tensor:
        crops = []
        for example in batch:
            image = example["image"]
            zoom = self.crop_size * rng.uniform(1, self.max_zoom) / max(image.shape[:2])
            image = resize(image, [max(1, round(side * zoom)) for side in image.shape[:2]])
            crops.append(random_crop(image, image[..., 0], self.crop_size, rng)[0])
        tags = self._tags([example["classes"] for example in batch])
        return self.model.loss(normalise(crops, device_of(self)), tags)

    def _tags(self, classes: Sequence[np.ndarray]) -> Tensor:
        """``(B, C)`` float, 1 for each image's ``classes``."""
        every = np.arange(self.model.fc8.out_channels)
        return self.model.fc8.weight.new_tensor(np.array([np.isin(every, c) for c in classes]))

    def _fit_heads(self, trainer: Trainer, samples: Sequence[Sample]) -> None:
        """The backbone is frozen, so it need see each image only once."""
        device = device_of(self)

        def prepare(sample: Sample) -> Iterator[Example]:
            scene = trainer.load(sample)
            example = dict(classes=scene.classes)
            for view, side in enumerate((self.crop_size, self.crop_size // 2)):
                levels = self.model.levels(normalise([resize(scene.image, (side, side))], device))
                example |= {f"{view}.{k}": to_cached(level[0]) for k, level in enumerate(levels)}
                if view == 0:
                    example["mean"] = levels[-1][0].mean((1, 2)).cpu().numpy()
            yield example

        def loss(batch: list[Example], rng: np.random.Generator, done: float) -> Tensor:
            views = [[stack(batch, f"{view}.{k}", device) for k in range(4)] for view in range(2)]
            tags = self._tags([example["classes"] for example in batch])
            return self.model.views_loss(views, tags, views[1][-1].shape[2:])

        with trainer.examples("features", prepare, samples) as cache:
            self.model.centre.copy_(stack(cache, "mean", device).mean(0))
            trainer.team.average([self.model.centre])
            trainer.train("SEAM", self.model, loss, cache, self.schedule)

    @torch.no_grad()
    def cams(self, scene: Scene) -> np.ndarray:
        """``(C, H, W)``, each object's peaking at 1; the background's is 1 less the best."""
        total, tags = torch.zeros((), device=device_of(self)), self._tags([scene.classes])
        coarse = [max(1, side // 4) for side in scene.shape]
        for scale in self.scales:
            shape = [max(32, round(side * scale / 8) * 8) for side in scene.shape]
            image = normalise([resize(scene.image, shape)], device_of(self))
            maps = self.model(torch.cat([image, image.flip(3)]), coarse, tags)[int(self.refined)]
            plain, mirrored = maps[:, scene.classes.tolist()].relu().chunk(2)
            total = total + plain + mirrored.flip(3)
        total = total - total.amin((2, 3), keepdim=True)
        cams = np.stack(
            [resize(cam, scene.shape) for cam in peak_normalise(total)[0].cpu().numpy()]
        )
        cams[0] = 1 - cams[1:].max(0)
        return cams

    def forward(self, scene: Scene) -> Seeds:
        cams = self.cams(scene)
        if self.click_reach:
            cams = focus_on_clicks(cams, scene.marks, self.click_reach)
        found = labels_from_cams(scene.image, cams, self.alphas, self.crf, *self.confidence)
        return self.fusion(scene, found)
