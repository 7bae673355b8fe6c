"""Letting the user's own masks say how far to trust SAM, and how wide to draw."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....ops.image import capped_shape, resize, resize_labels
from ....ops.mask_overlap import mask_iou
from .evidence import Sources, blend, sam_share

_SHIFTS, _WIDENINGS = np.arange(-4, 5.0), np.arange(-1.5, 2.6, 0.5)
_SCORED_SIDE = 256


class Trial(NamedTuple):
    """One given mask: ``truth`` is ``(h, w)`` bool, and ``untaught`` the prior's first IoU."""

    sources: Sources
    lean: float
    truth: np.ndarray
    untaught: float


def new_trial(sources: Sources, lean: float, truth: np.ndarray, untaught: float) -> Trial:
    """At a size that is quick to score. ``truth`` spans the box."""
    shape = capped_shape(sources.logits.shape[1:], _SCORED_SIDE)
    logits = np.stack([resize(plane.astype(np.float32), shape) for plane in sources.logits])
    return Trial(sources._replace(logits=logits), lean, resize_labels(truth, shape), untaught)


def best_settings(trials: Sequence[Trial], prior_gain: float) -> tuple[float, float]:
    """What to add to each ``lean``, and to SAM's logits, for the best IoU.

    The prior has learned from these very masks. ``prior_gain`` is the IoU that it gained on masks
    that were held back, and what it seems to have gained beyond that is taken off.
    """
    seeming = np.mean([mask_iou(t.sources.logits[0] > 0, t.truth) - t.untaught for t in trials])
    flattery = max(float(seeming) - prior_gain, 0)

    def worth(settings: tuple[float, float]) -> float:
        shift, widen = settings
        ious = [
            mask_iou(blend(t.sources, t.lean + shift, widen) > 0, t.truth)
            - flattery * (1 - sam_share(t.lean + shift))
            for t in trials
        ]
        return float(np.mean(ious)) - 3e-4 * (abs(shift) + abs(widen))  # in a tie, change nothing

    return max(itertools.product(_SHIFTS.tolist(), _WIDENINGS.tolist()), key=worth)
