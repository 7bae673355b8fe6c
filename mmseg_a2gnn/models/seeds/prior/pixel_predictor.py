"""Masks from the pixel decoder, which also sees a crop's pixels and the boxes near it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ....ops.image import logistic, resize
from ....ops.tensors import normalise
from ....structures import Scene, Seeds
from ....structures.boxes import areas, whole_pixels
from ....utils.devices import device_of
from ....utils.workers import map_on_idle_workers
from ...backbones.base import BackboneModel
from ...training.example_cache import Example, stack
from ..base import seeds_from_instances
from .crops import CROP_SIZE, crop_size
from .pixel_decoder import PixelDecoder
from .predictor import Predictor, compact, flip_consistency
from .tightening import tightened, widened
from .views import View, boxes_in_view, stretch_contrast, turn, view_box

THIN = 0.2  # an object that fills less of its box
_BATCH_PIXELS = 4 * CROP_SIZE**2
_WORTH_WORKERS = 24  # batches
_NO_MARGIN = 200  # pixels a side
# The second pass has a tighter box, which needs fewer pixels and gives the better mask.
_SECOND_CROP, _SECOND_WEIGHT = 192, 0.6


@dataclass(eq=False)
class PixelPredictor(Predictor):
    """Predicts each box, and then its mirror image. ``PixelPrior`` describes the settings."""

    trunk: BackboneModel
    crop_sizes: Sequence[int] | None
    mirror: bool
    margin: float
    tighten: float
    largest_crop: int

    def __post_init__(self) -> None:
        self.decoder = PixelDecoder(self.trunk.channels)

    def crop_size(self, box: np.ndarray, thin: bool = False) -> int:
        usual, closer = crop_size(box), crop_size(box, thin)
        return closer if closer > usual else min(usual, self.largest_crop)

    def margins(self, boxes: np.ndarray) -> np.ndarray:
        """``(N,)``, what is added to each box's logits."""
        return self.margin * (1 - areas(boxes) ** 0.5 / _NO_MARGIN).clip(0)

    def box_masks(
        self, image: np.ndarray, boxes: np.ndarray
    ) -> tuple[list[np.ndarray], list[float]]:
        boxes, count = whole_pixels(boxes, image.shape), len(boxes)
        sizes = {index: self.crop_size(box) for index, box in enumerate(boxes)}
        first, sides, tight, closer = {}, {}, boxes.copy(), {}
        for index, logits in self._predict(image, boxes, dict(sizes)):
            first[index], sides[index] = compact(logits, boxes[index], count), len(logits)
            if logistic(logits).mean() < THIN:  # too often broken to tell where the object ends
                if (size := self.crop_size(boxes[index], thin=True)) > sizes[index]:
                    closer[index] = sizes[index] = size
            elif self.tighten:
                tight[index] = tightened(boxes[index], logits > 0, self.tighten)
                sizes[index] = min(sizes[index], _SECOND_CROP)
        for index, logits in self._predict(image, boxes, closer):
            first[index], sides[index] = compact(logits, boxes[index], count), len(logits)

        consistency = {}
        for index, logits in self._predict(image, tight, sizes if self.mirror else {}, flip=True):
            one, box = first[index], boxes[index]
            other = compact(widened(logits, tight[index], box, sides[index]), box, count)
            consistency[index] = flip_consistency(logistic(np.stack([one, other])))
            one += _SECOND_WEIGHT * (other - one)
        margins = enumerate(self.margins(boxes).tolist())
        masks = [logistic(first.pop(index) + margin) for index, margin in margins]
        return masks, [consistency.get(index, 1.0) for index in range(count)]

    def _predict(
        self, image: np.ndarray, boxes: np.ndarray, sizes: Mapping[int, int], flip: bool = False
    ) -> Iterator[tuple[int, np.ndarray]]:
        """The index and the ``(S, S)`` logits of each box that has a crop size in ``sizes``."""
        groups, batches = defaultdict(list), []
        for index, size in sorted(sizes.items()):
            groups[tuple(sorted(self.crop_sizes or [size], reverse=True))].append(index)
        for scales, indices in groups.items():
            step = max(1, _BATCH_PIXELS // scales[0] ** 2)
            batches += [(scales, indices[i : i + step]) for i in range(0, len(indices), step)]
        near = boxes_in_view(boxes) if batches else []

        def predict(batch: tuple[Sequence[int], list[int]]) -> list[tuple[int, np.ndarray]]:
            scales, indices = batch
            planes = [
                self._decode(
                    [view_box(image, boxes[i], boxes[near[i]], size) for i in indices], flip
                )
                for size in scales
            ]
            return [
                (index, turn(np.mean([resize(plane, own[0].shape) for plane in own], 0), flip))
                for index, *own in zip(indices, *planes, strict=True)
            ]

        for found in map_on_idle_workers(predict, batches, _WORTH_WORKERS):
            yield from found

    def _decode(self, views: Sequence[View], flip: bool) -> np.ndarray:
        """``(len(views), S, S)`` logits."""
        views = [view.turned(flip) for view in views]
        pixels = normalise([view.crop for view in views], device_of(self.trunk))
        hints = stack(map(vars, views), "hints", pixels.device)
        maps = self.trunk.extract(pixels)[-4:]
        with self.trunk.autocast():
            return self.decoder(maps, pixels, hints)[0][:, 0].cpu().numpy()

    def seeds(self, scene: Scene, masks: list[np.ndarray], threshold: float) -> Seeds:
        return seeds_from_instances(scene, masks, threshold)

    def examples(
        self, image: np.ndarray, box: np.ndarray, crops: list[np.ndarray]
    ) -> list[Example]:
        hints = view_box(image, box, box[None], CROP_SIZE).hints
        hints[..., 0] = 0  # these crops are mirrored and turned, and the image's edge with them
        crops = [stretch_contrast(crop) for crop in crops]
        pairs = zip(crops, self.features(crops), strict=True)
        return [dict(features, crop=crop, hints=hints) for crop, features in pairs]

    def logits(self, maps: list[Tensor], batch: list[Example]) -> list[Tensor]:
        pixels = normalise([example["crop"] for example in batch], maps[0].device)
        return self.decoder(maps, pixels, stack(batch, "hints", pixels.device))[1:]
