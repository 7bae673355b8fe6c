"""SAM's answer to every box of an image, of any size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...structures.boxes import whole_pixels
from ...utils.workers import map_on_idle_workers
from .predictor import Embedding, Sam2Predictor, logits_in_box
from .windows import SamWindow, plan_windows

_LARGEST_MASK = 512  # pixels a side: SAM draws at a quarter of its input
_CROWD, _CONTEXT = 16, 12  # among more boxes, each is decoded from the cells this near it
_AT_ONCE = 8


class BoxAnswer(NamedTuple):
    """SAM's four masks for one box: its single mask, and three other readings.

    Attributes:
        logits: ``(4, h, w)`` float32, which span the box.
        scores: ``(4,)``, the IoU that SAM expects of each.
    """

    logits: np.ndarray
    scores: np.ndarray


def answer_boxes(
    sam: Sam2Predictor, image: np.ndarray, boxes: np.ndarray, side: int
) -> Iterator[tuple[int, BoxAnswer]]:
    """The index and answer of each of ``(N, 4)`` x0, y0, x1, y1 in ``(H, W, 3)`` uint8 RGB."""

    def answer(window: SamWindow) -> list[tuple[int, BoxAnswer]]:
        embedding = sam.encode(image[window.pixels], window.shape)
        found = _decode(sam, embedding, boxes[window.boxes] - window.origin)
        return list(zip(window.boxes, found, strict=True))

    for found in map_on_idle_workers(answer, plan_windows(boxes, image.shape, side), least=3):
        yield from found


def _decode(sam: Sam2Predictor, embedding: Embedding, boxes: np.ndarray) -> Iterator[BoxAnswer]:
    step = 1 if len(boxes) > _CROWD else _AT_ONCE
    for start in range(0, len(boxes), step):
        batch = boxes[start : start + step]
        part = embedding.part(batch[0], _CONTEXT) if step == 1 else embedding
        answers = sam.all_answers(part, batch)
        for box, logits, scores in zip(whole_pixels(batch, part.shape), *answers, strict=True):
            columns, rows = np.minimum(box[2:] - box[:2], _LARGEST_MASK).astype(int).tolist()
            planes = [logits_in_box(plane, part.extent, box, (rows, columns)) for plane in logits]
            yield BoxAnswer(np.stack(planes), scores)
