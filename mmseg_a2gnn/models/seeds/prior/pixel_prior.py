"""The default box prior, which draws at the resolution of each box's crop."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from mmengine.registry import MODELS
from torch import Tensor, nn

from ....ops.image import logistic, resize
from ....ops.tensors import normalise
from ....structures import Scene, Seeds
from ....structures.boxes import areas, whole_pixels
from ....utils.devices import device_of
from ...checkpoints import read_weights
from ...training.example_cache import Example, stack
from ...training.trainer import Trainer
from ..base import seeds_from_rivals
from .box_prior import BoxPrior, agreement
from .crops import CROP_SIZE, crop_size
from .finetune import teach_prior
from .pixel_decoder import PixelDecoder
from .tightening import tightened, widened
from .views import View, stretch_contrast, turn, view_box

_BATCH_PIXELS = 4 * CROP_SIZE**2
_NO_MARGIN = 200  # pixels a side
_SECOND_CROP, _SECOND_SAY = 192, 0.6  # a tighter box needs fewer pixels, and is the better guide


@MODELS.register_module()
class PixelPrior(BoxPrior):
    """A ``BoxPrior`` that also sees the pixels and the other boxes, and learned from drawn scenes.

    Given masks tune its decoder.

    Args:
        checkpoint: From ``tools/train_pixel_prior.py``. With one from ``train_box_prior.py``, or
            with none, the decoder is ``BoxPrior``'s.
        crop_sizes: Predictions are averaged over these. By default each box gets one that suits
            it, and a long, thin object a second, closer look.
        mirror: Also look at each crop's mirror image, which nearly doubles the cost.
        tighten: For that second look, each side of a loose box moves in to the first mask, by at
            most this share of the box.
        largest_crop: No box but a thin one gets a larger crop than this, a multiple of 32.
        margin: People draw a little outside an edge, which counts for more in a small object.
            This is added to the logits of the smallest boxes, and nothing to those of large ones.
    """

    THIN = 0.2  # of its box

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
        super().__init__(backbone, checkpoint, crop_sizes or (CROP_SIZE,), threshold, train)
        self.fixed_sizes, self.mirror, self.margin = crop_sizes, mirror, margin
        self.tighten, self.largest_crop = tighten, largest_crop
        self.sees_pixels = isinstance(self.decoder, PixelDecoder)

    def new_decoder(self, checkpoint: str | None) -> nn.Module:
        if checkpoint and "stem.weight" in read_weights(checkpoint, "seeds.checkpoint"):
            return PixelDecoder(self.channels)
        return super().new_decoder(checkpoint)

    def paint(self, scene: Scene, masks: list[np.ndarray]) -> Seeds:
        if not self.sees_pixels:
            return super().paint(scene, masks)
        return seeds_from_rivals(scene, masks, self.threshold)

    @torch.no_grad()
    def box_masks(
        self, image: np.ndarray, boxes: np.ndarray
    ) -> tuple[list[np.ndarray], list[float]]:
        if not self.sees_pixels:
            return super().box_masks(image, boxes)
        boxes = whole_pixels(boxes, image.shape)
        sizes = {i: self.crop_size(box) for i, box in enumerate(boxes)}
        first = self._look(image, boxes, sizes)
        thin = {i for i, logits in first.items() if logistic(logits).mean() < self.THIN}
        closer = {i: s for i in sorted(thin) if (s := self.crop_size(boxes[i], True)) > sizes[i]}
        first |= self._look(image, boxes, closer)
        second = (
            self._look_again(image, boxes, sizes | closer, first, thin) if self.mirror else first
        )
        masks, steadiness = [], []
        for index, margin in enumerate(self.margins(boxes).tolist()):
            one, other = first[index], second[index]
            masks.append(logistic(one + _SECOND_SAY * (other - one) + margin))
            steadiness.append(agreement(logistic(np.stack([one, other]))))
        return masks, steadiness

    def crop_size(self, box: np.ndarray, thin: bool = False) -> int:
        usual, closer = crop_size(box), crop_size(box, thin)
        return closer if closer > usual else min(usual, self.largest_crop)

    def margins(self, boxes: np.ndarray) -> np.ndarray:
        """``(N,)``, what is added to each box's logits."""
        return self.margin * (1 - areas(boxes) ** 0.5 / _NO_MARGIN).clip(0)

    def fit(self, trainer: Trainer) -> None:
        super().fit(trainer)
        if self.sees_pixels:
            teach_prior(self, trainer)

    def _look_again(
        self,
        image: np.ndarray,
        boxes: np.ndarray,
        sizes: Mapping[int, int],
        first: Mapping[int, np.ndarray],
        thin: set[int],
    ) -> dict[int, np.ndarray]:
        """Logits like ``first``, from the mirror image and from boxes that fit those better."""
        # A thin object's mask is too often broken to tell where the object ends.
        loose = [i for i in first if self.tighten and i not in thin]
        tight, sizes = boxes.copy(), dict(sizes)
        for i in loose:
            tight[i] = tightened(boxes[i], first[i] > 0, self.tighten)
            sizes[i] = min(sizes[i], _SECOND_CROP)
        second = self._look(image, tight, sizes, mirrored=True)
        return {i: widened(second[i], tight[i], boxes[i], len(first[i])) for i in first}

    def _look(
        self, image: np.ndarray, boxes: np.ndarray, sizes: Mapping[int, int], mirrored: bool = False
    ) -> dict[int, np.ndarray]:
        """For each box that has a crop size, the ``(S, S)`` logits of its pixels."""
        wanted: dict[int, list[int]] = defaultdict(list)
        for index, own in sizes.items():
            for size in self.fixed_sizes or [own]:
                wanted[size].append(index)
        found: dict[int, list[np.ndarray]] = defaultdict(list)
        for size, chosen in sorted(wanted.items(), reverse=True):
            step = max(1, _BATCH_PIXELS // size**2)
            for start in range(0, len(chosen), step):
                batch = chosen[start : start + step]
                views = [view_box(image, boxes, index, size).turned(mirrored) for index in batch]
                for index, logits in zip(batch, self._decode(views), strict=True):
                    planes = found[index]
                    planes.append(resize(logits, planes[0].shape) if planes else logits)
        return {index: turn(np.mean(planes, 0), mirrored) for index, planes in found.items()}

    def _decode(self, views: Sequence[View]) -> np.ndarray:
        """``(len(views), S, S)`` logits."""
        pixels = normalise([view.crop for view in views], device_of(self))
        hints = stack(map(vars, views), "hints", pixels.device)
        maps = self.extract(pixels)[-4:]
        with self.autocast():
            return self.decoder(maps, pixels, hints)[0][:, 0].cpu().numpy()

    def box_examples(
        self, image: np.ndarray, box: np.ndarray, count: int, rng: np.random.Generator
    ) -> list[Example]:
        hints = view_box(image, box[None], 0, CROP_SIZE).hints
        hints[..., 0] = 0  # these views are mirrored and turned, and the image's edge with them
        return [dict(e, hints=hints) for e in super().box_examples(image, box, count, rng)]

    def with_features(self, crops: Sequence[np.ndarray], fields: list[Example]) -> list[Example]:
        if self.sees_pixels:
            crops = [stretch_contrast(crop) for crop in crops]
            fields = [dict(field, crop=crop) for field, crop in zip(fields, crops, strict=True)]
        return super().with_features(crops, fields)

    def guesses(self, maps: list[Tensor], batch: list[Example]) -> list[Tensor]:
        if not self.sees_pixels:
            return super().guesses(maps, batch)
        device = device_of(self)
        pixels = normalise([example["crop"] for example in batch], device)
        return self.decoder(maps, pixels, stack(batch, "hints", device))[1:]
