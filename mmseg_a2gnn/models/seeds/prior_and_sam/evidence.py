"""What tells, without any truth, whether the prior or SAM has the better mask of a box."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....ops.image import log_odds, logistic, resize
from ....ops.mask_overlap import mask_iou, soft_iou
from ...sam2.box_answers import BoxAnswer

_SUREST_PRIOR, _SUREST_SAM = 5, 6  # as logits
# SAM draws a little thinner than people do: the logits added, by the side of the box.
_WIDENING = np.log([32, 160]), (0.5, 1.75)


class Signs(NamedTuple):
    """Of one box. Each is near 0 for an ordinary one.

    Attributes:
        size: The log of its side. SAM's edges are coarse for small objects.
        span: How much more of its box SAM's mask spans than the prior's.
        agreement: How closely the two masks overlap. Where only the edge is in doubt, the prior's
            is the better.
        filled_in: From 0 to 1: the prior draws something thin, and SAM what lies round it.
        sureness: SAM's own score against the prior's flip consistency.
    """

    size: float
    span: float
    agreement: float
    filled_in: float
    sureness: float


class Sources(NamedTuple):
    """Two answers for one box.

    Attributes:
        logits: ``(2, h, w)`` float16, the prior's and SAM's, which span the box.
        scores: ``(2,)``: the prior's flip consistency, and SAM's own score.
        signs: ``(5,)``, the fields of ``Signs``.
    """

    logits: np.ndarray
    scores: np.ndarray
    signs: np.ndarray


def compare(prior: np.ndarray, consistency: float, answer: BoxAnswer, side: float) -> Sources:
    """``prior`` is probabilities that span a box, whose area is ``side`` squared pixels."""
    # Of SAM's four masks, those count that it scores best and that span the box.
    merits = 20 * answer.scores + [10 * _span(plane > -1) for plane in answer.logits]
    merits[0] += 1  # its single mask is the one that it was taught to give for a box
    weights = np.exp(merits - merits.max())
    weights = (weights / weights.sum()).astype(np.float32)
    theirs = np.einsum("k,khw->hw", weights, answer.logits.clip(-_SUREST_SAM, _SUREST_SAM))
    theirs += np.interp(np.log(side), *_WIDENING)
    ours = log_odds(resize(prior, theirs.shape)).clip(-_SUREST_PRIOR, _SUREST_PRIOR)

    first, second, score = ours > 0, theirs > 0, float(weights @ answer.scores)
    overlap = mask_iou(first, second)
    thin = np.interp(first.mean() / max(_span(first), 0.3), (0.25, 0.4), (1, 0))
    signs = Signs(
        size=np.log(np.clip(side, 16, 200) / 64),
        span=_span(second) - _span(first),
        agreement=_nines(overlap) - 2,
        filled_in=thin * np.clip(2 * np.log((second.mean() + 0.01) / (first.mean() + 0.01)), 0, 1),
        sureness=_nines(score) - _nines(consistency),
    )
    scores = np.array([consistency, score])
    return Sources(np.stack([ours, theirs]).astype(np.float16), scores, np.array(signs))


def _span(mask: np.ndarray) -> float:
    """The share of the box's columns that a bool mask reaches, times that of its rows."""
    return float(mask.any(0).mean() * mask.any(1).mean())


def _nines(score: float) -> float:
    """A scale for 0 to 1 on which the last steps count most."""
    return float(-np.log(1.03 - score))


def blend(sources: Sources, lean: float, widen: float = 0) -> np.ndarray:
    """Float32 logits that span the box.

    Args:
        lean: The log odds of SAM's share.
        widen: Is added to SAM's logits.
    """
    ours, theirs = sources.logits.astype(np.float32)
    return ours + sam_share(lean) * (theirs + widen - ours)


def belief(sources: Sources, lean: float, probs: np.ndarray) -> float:
    """What the sources think of their own masks, each by its share. ``probs`` is their blend.

    A mask's confidence is this times the root of the IoU that its probabilities promise. That
    promise is low for any thin mask, good or bad, and is taken back out here.
    """
    (consistency, score), share = sources.scores.tolist(), sam_share(lean)
    promise = max(soft_iou(probs > 0.5, probs), 0.05)
    thin = Signs(*sources.signs).filled_in
    return (consistency ** (1 - share) * score**share) ** 1.5 / promise ** (thin / 2)


def sam_share(lean: float) -> float:
    """Neither source is ever quite left out."""
    return float(0.05 + 0.9 * logistic(np.array(lean)))
