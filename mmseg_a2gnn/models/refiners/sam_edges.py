"""SAM draws the outlines of a class map's regions."""

from __future__ import annotations

from typing import Any

import numpy as np
from mmengine.registry import MODELS, TASK_UTILS
from torch import nn

from ...ops.image import best_class
from ..sam2.predictor import Embedding
from ..sam2.regions import region_votes, regions_of, with_votes
from ..sam2.windows import input_shape

_LEAST_AREA = 40  # pixels


@TASK_UTILS.register_module()
class SamEdges(nn.Module):
    """Stands where a recipe has its ``crf``. SAM's mask for each region moves its class's odds.

    Args:
        sam: The config of a ``SAM2``.
        crf: A ``DenseCRF`` that runs first, or None.
        side: SAM sees the image with about this many pixels squared.
        weight: Multiplies SAM's logits.
    """

    def __init__(
        self,
        sam: dict[str, Any],
        crf: dict[str, Any] | None = None,
        side: int = 560,
        weight: float = 2.0,
    ) -> None:
        super().__init__()
        self.sam, self.crf = MODELS.build(sam), TASK_UTILS.build(crf) if crf else None
        self.side, self.weight = side, weight

    def forward(self, image: np.ndarray, probs: np.ndarray) -> np.ndarray:
        """``(H, W, 3)`` uint8 and ``(C, H, W)`` float32 to ``(C, H, W)`` float32."""
        sharp = self.crf(image, probs) if self.crf else probs
        if not (regions := regions_of(best_class(sharp), _LEAST_AREA)):
            return sharp
        votes = region_votes(self.sam, self.encode(image, self.side), regions, len(probs))
        return with_votes(0.5 * (probs + sharp), self.weight * votes)

    def encode(self, image: np.ndarray, side: int) -> Embedding:
        return self.sam.encode(image, input_shape(np.array(image.shape[:2], float), side**2))
