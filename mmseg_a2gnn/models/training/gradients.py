"""The gradients of a loss whose terms can be worked out side by side.

Threads that share one small operation mostly wait for each other, and far longer on a busy
machine. Threads that each take a whole term meet once a step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import torch
from torch import Tensor

#: Functions whose results add up to a loss. They draw no random numbers and change nothing shared.
Terms = Sequence[Callable[[], Tensor]]


def total(loss: Tensor | Terms) -> Tensor:
    return loss if isinstance(loss, Tensor) else torch.stack([term() for term in loss]).sum()


def set_gradients(terms: Terms, parameters: Sequence[Tensor], pool: ThreadPoolExecutor) -> float:
    """As ``total(terms).backward()`` from no gradients. Which term ends first changes no byte.

    Returns the total.
    """

    def gradients(term: Callable[[], Tensor]) -> tuple[float, Sequence[Tensor | None]]:
        value = term()
        return value.item(), torch.autograd.grad(value, parameters, allow_unused=True)

    values, by_term = zip(*pool.map(gradients, terms), strict=True)
    for parameter, *shares in zip(parameters, *by_term, strict=True):
        found = [share for share in shares if share is not None]
        parameter.grad = sum(found[1:], found[0]) if found else None
    return sum(values)
