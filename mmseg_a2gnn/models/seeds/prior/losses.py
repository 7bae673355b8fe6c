"""What a box teaches about its mask. Maps are ``(B, S, S)``, in the crop's frame."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor


def _mean_where(values: Tensor, where: Tensor) -> Tensor:
    return (values * where).sum() / where.sum().clamp(min=1)


def tightness_loss(logits: Tensor, inside: Tensor) -> Tensor:
    """Each row and each column of the box holds some of the object."""
    scores, loss = logits.masked_fill(~inside, -30), logits.new_zeros(())
    for axis in 1, 2:
        lengths = inside.sum(axis)
        crossing = lengths > 0.6 * lengths.amax(1, keepdim=True)  # not a turned box's corner
        loss = loss + _mean_where(F.softplus(-scores.amax(axis)), crossing) / 2
    return loss


def outside_loss(logits: Tensor, outside: Tensor) -> Tensor:
    return _mean_where(F.softplus(logits), outside)


def colour_loss(probs: Tensor, lab: Tensor, inside: Tensor) -> Tensor:
    """Cells two apart that share a colour in ``lab`` ``(B, 3, S, S)`` share a label."""
    head, tail, whole = slice(None, -2), slice(2, None), slice(None)
    total = count = probs.new_zeros(())
    for one, other in (
        ((..., whole, head), (..., whole, tail)),
        ((..., head, whole), (..., tail, whole)),
        ((..., head, head), (..., tail, tail)),
        ((..., head, tail), (..., tail, head)),
    ):
        pairs = ((lab[one] - lab[other]).square().sum(1) < 2.4**2) & (inside[one] | inside[other])
        same = probs[one] * probs[other] + (1 - probs[one]) * (1 - probs[other])
        total, count = total - (torch.log(same + 1e-6) * pairs).sum(), count + pairs.sum()
    return total / count.clamp(min=1)


def dice_loss(probs: Tensor, targets: Tensor, counted: Tensor, trusted: Tensor) -> Tensor:
    """Over the ``counted`` cells of the crops whose target is ``trusted`` ``(B,)``."""
    overlap = (probs * targets * counted).sum((1, 2))
    size = ((probs.square() + targets.square()) * counted).sum((1, 2))
    return _mean_where(1 - 2 * overlap / (size + 1), trusted)
