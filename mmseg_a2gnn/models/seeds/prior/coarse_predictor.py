"""Masks from the coarse decoder, which sees only the backbone's features of a box's crop."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ....ops.tensors import normalise
from ....structures import Scene, Seeds
from ....utils.devices import device_of
from ...backbones.base import BackboneModel, resize_to
from ...training.example_cache import Example
from ..base import seeds_from_box_masks
from .coarse_decoder import PriorDecoder
from .crops import MASK_SIZE, box_frame, box_part, cut
from .predictor import Predictor, compact, flip_consistency

_BATCH = 4  # boxes


class CoarsePredictor(Predictor):
    """Averages over ``crop_sizes``, and over each crop and its mirror image."""

    def __init__(self, trunk: BackboneModel, crop_sizes: Sequence[int]) -> None:
        self.trunk, self.crop_sizes = trunk, crop_sizes
        self.decoder = PriorDecoder(trunk.channels)

    def box_masks(
        self, image: np.ndarray, boxes: np.ndarray
    ) -> tuple[list[np.ndarray], list[float]]:
        masks, consistency, device = [], [], device_of(self.trunk)
        for start in range(0, len(boxes), _BATCH):
            batch, logits = boxes[start : start + _BATCH], []
            for size in self.crop_sizes:
                crops = normalise([cut(image, box_frame(box), size) for box in batch], device)
                maps = self.trunk.extract(torch.cat([crops, crops.flip(3)]))[-4:]
                with self.trunk.autocast():
                    plain, mirrored = self.decoder(maps)[0].chunk(2)
                logits.append(resize_to((plain + mirrored.flip(3)) / 2, (3 * MASK_SIZE,) * 2))
            probs = torch.stack(logits).mean(0).sigmoid()[:, 0].cpu().numpy()
            pairs = torch.cat([plain, mirrored.flip(3)], 1).sigmoid().cpu().numpy()
            for box, plane, pair in zip(batch, probs, pairs, strict=True):
                masks.append(compact(box_part(plane), box, len(boxes)))
                consistency.append(flip_consistency(np.stack([box_part(view) for view in pair])))
        return masks, consistency

    def seeds(self, scene: Scene, masks: list[np.ndarray], threshold: float) -> Seeds:
        return seeds_from_box_masks(scene, masks, threshold)

    def examples(
        self, image: np.ndarray, box: np.ndarray, crops: list[np.ndarray]
    ) -> list[Example]:
        return self.features(crops)

    def logits(self, maps: list[Tensor], batch: list[Example]) -> list[Tensor]:
        return self.decoder(maps)
