"""The three masks that SAM offers for a click, and what speaks for each."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...structures.boxes import Window
from .predictor import Embedding, Sam2Predictor

FACTS = "score", "steady", "border", "others", "purity", "cover", "overlap"
_CROWD, _WINDOW = 16, 20  # among more clicks, each is decoded from this many cells a side


class Offers(NamedTuple):
    """For one click.

    Attributes:
        window: A part of the grid of SAM's logits, which spans the image.
        logits: ``(3, h, w)`` float32 in that window.
        scores: ``(3,)``, SAM's own.
    """

    window: Window
    logits: np.ndarray
    scores: np.ndarray


def offers_for(sam: Sam2Predictor, whole: Embedding, points: np.ndarray) -> Iterator[Offers]:
    """For each of ``(N, 2)`` x and y in the image's pixels."""
    size, grid = np.array(whole.shape), np.array(whole.grid)
    span = np.minimum(grid, _WINDOW) if len(points) > _CROWD else grid
    for point in points:
        start = np.clip(point[::-1] * grid / size - span / 2, 0, grid - span).round().astype(int)
        box = (np.stack([start + 0.5, start + span - 0.5]) * size / grid)[:, ::-1].ravel()
        prompt = dict(points=point[None, None], labels=np.ones((1, 1), int))
        logits, scores = sam.decode(whole.part(box, 0), **prompt, multimask=True)
        rows, columns = (slice(4 * at, 4 * (at + n)) for at, n in zip(start, span, strict=True))
        yield Offers((rows, columns), logits[0], scores[0])


def facts_of(
    offers: Offers, probs: np.ndarray, region: np.ndarray, others: np.ndarray
) -> dict[str, np.ndarray]:
    """``(3,)`` for each of ``FACTS``, from 0 to 1. The three maps are of the offers' window.

    Args:
        probs: Of the click's class, by the earlier stages.
        region: bool, the click's share of what they take for that class.
        others: The number of other clicks in each cell.
    """
    logits, masks = offers.logits, offers.logits > 0
    rim = np.ones(region.shape, bool)
    rim[1:-1, 1:-1] = False
    maps = np.stack([np.ones_like(probs), probs, region, others, rim]).reshape(5, -1)
    areas, mass, shared, held, touching = maps @ masks.reshape(3, -1).T
    return dict(
        score=offers.scores,
        steady=(logits > 1).sum((1, 2)) / ((logits > -1).sum((1, 2)) + 1),
        border=touching / rim.sum(),
        others=held / (held + 0.5),
        purity=mass / (areas + 1),
        cover=shared / (region.sum() + 1),
        overlap=shared / (areas + region.sum() - shared + 1),
    )
