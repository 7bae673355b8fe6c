"""The masks that SAM offers for each click, and the choice among them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch

from ....structures import Scene
from ...sam2.predictor import Embedding, Sam2Predictor
from ...training.example_cache import Example

FACTS = "size", "others", "purity", "cover", "steady", "score"
_CROWD, _WINDOW = 16, 20  # among more clicks, each is decoded from this many cells a side
_ARRAYS = "sam_finest", "sam_fine", "sam_image", "sam_places"
_STEPS = 8  # to a logit, in int8


def stored_embedding(embedding: Embedding) -> dict[str, np.ndarray]:
    """Its arrays, in float16, to keep in an example."""
    parts = zip(_ARRAYS, (*embedding.maps, embedding.places), strict=True)
    return {name: part.half().cpu().numpy() for name, part in parts}


def embedding_in(example: Example, shape: tuple[int, int], device: torch.device) -> Embedding:
    """The stored embedding, as that of an image of ``shape``."""
    *maps, places = (torch.from_numpy(example[name]).to(device).float() for name in _ARRAYS)
    return Embedding(tuple(maps), places, shape, (places.shape[0], places.shape[1]))


def ask_sam(sam: Sam2Predictor, whole: Embedding, scene: Scene) -> dict[str, np.ndarray]:
    """SAM's three masks for each of ``N`` clicks, on a grid that spans the full-size image.

    ``offers`` are ``(N, 3, h, w)`` logits in windows that start at ``(N, 2)`` ``origins`` of a grid
    of ``offer_grid``. ``sam_scores`` is ``(N, 3)``. ``clicks`` is the scene's, on that grid.
    """
    size = np.array(whole.shape)
    points, grid = scene.clicks[:, :0:-1] + 0.5, np.array(whole.grid)
    span = np.minimum(grid, _WINDOW) if len(points) > _CROWD else grid
    offers, scores, origins = [], [], []
    for point in points:
        start = np.clip(point[::-1] * grid / size - span / 2, 0, grid - span).round()
        box = (np.stack([start + 0.5, start + span - 0.5]) * size / grid)[:, ::-1].ravel()
        logits, score = sam.decode(
            whole.part(box, 0),
            points=point[None, None],
            labels=np.ones((1, 1), int),
            multimask=True,
        )
        offers.append((logits[0] * _STEPS).round().clip(-127, 127).astype(np.int8))
        scores.append(score[0])
        origins.append(4 * start.astype(int))
    spots = (points[:, ::-1] * 4 * grid / size).astype(int)
    return dict(
        offers=np.stack(offers),
        sam_scores=np.stack(scores),
        origins=np.stack(origins),
        offer_grid=4 * grid,
        clicks=np.c_[scene.clicks[:, 0], spots],
    )


def each_offer(example: Example) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
    """For each click, its window in the grid, and ``(3, h, w)`` float32 logits there."""
    for (top, left), offers in zip(example["origins"], example["offers"], strict=True):
        window = slice(top, top + offers.shape[1]), slice(left, left + offers.shape[2])
        yield window, offers.astype(np.float32) / _STEPS


def evidence(example: Example, probs: np.ndarray) -> dict[str, np.ndarray]:
    """``(N, 3)`` facts of the offers. ``probs`` is the head's ``(C, h, w)``, on their grid.

    ``score`` is SAM's own. ``size`` is the log of the share of the image. ``others`` tells, from 0
    to 1, that it holds other clicks. ``purity`` is its mean probability of the click's class, and
    ``cover`` its share of that class's probability in all three. ``steady`` is its IoU with itself
    under other thresholds.
    """
    clicks, marks, rows = example["clicks"], np.zeros(probs.shape[1:], np.float32), []
    np.add.at(marks, tuple(clicks[:, 1:].T), 1)
    for (label, row, column), (window, logits) in zip(clicks, each_offer(example), strict=True):
        masks, own = (logits > 0).reshape(3, -1).astype(np.float32), probs[label][window].ravel()
        areas, mass = masks.sum(1) + 1, masks @ own
        holds = logits[:, row - window[0].start, column - window[1].start] > 0
        others = masks @ marks[window].ravel() - holds * marks[row, column]
        steady = (logits > 1).sum((1, 2)) / ((logits > -1).sum((1, 2)) + 1)
        cover = mass / (masks.max(0) @ own + 1e-3)
        rows.append(
            [np.log(areas / marks.size), others / (others + 0.5), mass / areas, cover, steady]
        )
    return dict(zip(FACTS, [*np.swapaxes(rows, 0, 1), example["sam_scores"]], strict=True))
