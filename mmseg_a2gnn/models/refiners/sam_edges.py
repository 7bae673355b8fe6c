"""SAM draws the outlines of a class map's regions."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from mmengine.registry import MODELS, TASK_UTILS
from torch import nn

from ...ops.image import best_class, renormalise
from ...structures.boxes import box_window
from ..sam2.predictor import logits_in_box
from ..sam2.windows import input_shape

_LEAST_AREA = 40  # pixels
_MARGIN = 0.15  # of a region's box: SAM may add this much to it
_CROWD, _CONTEXT = 8, 12  # among more regions, each is decoded from the cells this near it


@TASK_UTILS.register_module()
class SamEdges(nn.Module):
    """Stands where a recipe has its ``crf``. Each region's box is a prompt to SAM.

    Of SAM's four masks, the one that is most like the region moves the odds of the region's class.

    Args:
        sam: The config of a ``SAM2``.
        crf: A ``DenseCRF`` that runs first, or None.
        side: SAM sees the image with about this many pixels squared.
        weight: Multiplies SAM's logits, which are first cut at ``limit``.
        bias: Is added to those logits, as SAM draws thin.
        likeness: SAM has no say where its mask has this IoU with the region, and all of it at 1.
        max_regions: Only so many of the largest go to SAM.
    """

    def __init__(
        self,
        sam: dict[str, Any],
        crf: dict[str, Any] | None = None,
        side: int = 560,
        weight: float = 2.0,
        limit: float = 4.0,
        bias: float = 0.5,
        likeness: float = 0.4,
        max_regions: int = 24,
    ) -> None:
        super().__init__()
        self.sam, self.crf = MODELS.build(sam), TASK_UTILS.build(crf) if crf else None
        self.side, self.weight, self.limit, self.bias = side, weight, limit, bias
        self.likeness, self.max_regions = likeness, max_regions

    def forward(self, image: np.ndarray, probs: np.ndarray) -> np.ndarray:
        """``(H, W, 3)`` uint8 and ``(C, H, W)`` float32 to ``(C, H, W)`` float32."""
        sharp = self.crf(image, probs) if self.crf else probs
        labels = best_class(sharp)
        if not (regions := _regions(labels, len(probs))[: self.max_regions]):
            return sharp
        whole = self.sam.encode(image, input_shape(np.array(labels.shape, float), self.side**2))
        votes = np.full(probs.shape, -np.inf, np.float32)
        for label, box, pieces, number in regions:
            part = whole.part(box, _CONTEXT) if len(regions) > _CROWD else whole
            margin = _MARGIN * (box[2:] - box[:2]) + 4
            window = box_window(box + np.r_[-margin, margin], labels.shape)
            span = np.array([window[1].start, window[0].start, window[1].stop, window[0].stop])
            region = pieces[window] == number
            logits = self.sam.all_answers(part, box[None])[0][0]
            masks = [logits_in_box(m, part.extent, span, region.shape) + self.bias for m in logits]
            ious = [((m > 0) & region).sum() / ((m > 0) | region).sum() for m in masks]
            trust = np.clip((max(ious) - self.likeness) / (1 - self.likeness), 0, 1)
            vote = trust * masks[int(np.argmax(ious))].clip(-self.limit, self.limit)
            # SAM was not asked about the class's other regions.
            vote = np.where((labels[window] == label) & ~region, -np.inf, vote)
            np.maximum(votes[label][window], vote, out=votes[label][window])
        votes[np.isinf(votes)] = 0
        return renormalise((0.5 * (probs + sharp) + 0.02) * np.exp(self.weight * votes))


def _regions(labels: np.ndarray, count: int) -> list[tuple[int, np.ndarray, np.ndarray, int]]:
    """Largest first: the label, x0, y0, x1, y1, its class's map of pieces, and the number there."""
    found = []
    for label in range(1, count):
        _, pieces, facts, _ = cv2.connectedComponentsWithStats((labels == label).astype(np.uint8))
        for number, (x, y, width, height, area) in enumerate(facts.tolist()):
            if number and area >= _LEAST_AREA:
                box = np.array([x, y, x + width, y + height], float)
                found.append((area, (label, box, pieces, number)))
    return [region for _, region in sorted(found, key=lambda pair: -pair[0])]
