"""SAM's opinion of the regions of a class map. Each region's box is a prompt."""

from __future__ import annotations

import cv2
import numpy as np

from ...ops.mask_overlap import mask_iou
from ...structures.boxes import box_window
from .predictor import Embedding, Sam2Predictor, logits_in_box

_MOST_REGIONS = 24
_MARGIN = 0.15  # of a region's box: SAM may add this much to it
_CROWD, _CONTEXT = 8, 12  # among more regions, each is decoded from the cells this near it
_BIAS, _LIMIT = 0.5, 4  # of the logits; SAM draws thin
_UNLIKE = 0.4  # a mask with this IoU with its region has no say

#: The label, x0, y0, x1, y1, a map of its class's pieces, and the number there.
Region = tuple[int, np.ndarray, np.ndarray, int]


def regions_of(labels: np.ndarray, least_area: float) -> list[Region]:
    """The largest connected pieces of the objects in ``(H, W)`` uint8 labels."""
    found = []
    for label in range(1, int(labels.max()) + 1):
        _, pieces, facts, _ = cv2.connectedComponentsWithStats((labels == label).astype(np.uint8))
        for number, (x, y, width, height, area) in enumerate(facts.tolist()):
            if number and area >= least_area:
                box = np.array([x, y, x + width, y + height], float)
                found.append((area, (label, box, pieces, number)))
    return [region for _, region in sorted(found, key=lambda pair: -pair[0])][:_MOST_REGIONS]


def region_votes(
    sam: Sam2Predictor, embedding: Embedding, regions: list[Region], count: int
) -> np.ndarray:
    """``(count, H, W)`` logits for each class, and 0 where SAM was not asked.

    Of its four masks for a region, the one that is most like it votes, and more so if it is.
    """
    votes = np.full((count, *embedding.shape), -np.inf, np.float32)
    for label, box, pieces, number in regions:
        part = embedding.part(box, _CONTEXT) if len(regions) > _CROWD else embedding
        margin = _MARGIN * (box[2:] - box[:2]) + 4
        window = rows, columns = box_window(box + np.r_[-margin, margin], embedding.shape)
        span = np.array([columns.start, rows.start, columns.stop, rows.stop])
        region, logits = pieces[window] == number, sam.all_answers(part, box[None])[0][0]
        masks = [logits_in_box(m, part.extent, span, region.shape) + _BIAS for m in logits]
        ious = [mask_iou(m > 0, region) for m in masks]
        trust = np.clip((max(ious) - _UNLIKE) / (1 - _UNLIKE), 0, 1)
        vote = trust * masks[int(np.argmax(ious))].clip(-_LIMIT, _LIMIT)
        vote[(pieces[window] > 0) & ~region] = -np.inf  # the class's other regions
        np.maximum(votes[label][window], vote, out=votes[label][window])
    votes[np.isinf(votes)] = 0
    return votes


def with_votes(probs: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """``(C, H, W)`` probabilities, moved by such logits. None is too sure to be overruled."""
    scores = (probs + 0.02) * np.exp(votes)
    return scores / scores.sum(0)
