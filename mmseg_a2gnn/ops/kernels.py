"""Numba kernels for the CPU. Each has a pure-torch twin that serves every other device."""

from __future__ import annotations

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
import numpy as np
import torch
from numba import prange
from torch import Tensor

Array = np.ndarray


def suits(x: Tensor) -> bool:
    return x.device.type == "cpu" and x.dtype == torch.float32


def compiled(function: Any, parallel: bool = False) -> Any:
    """``numba.njit``, cached on disk if there is anywhere to write."""
    try:
        return numba.njit(fastmath=True, nogil=True, parallel=parallel, cache=True)(function)
    except RuntimeError:  # a read-only install, and no home folder
        return numba.njit(fastmath=True, nogil=True, parallel=parallel)(function)


def _kernel(function: Any) -> Callable[..., None]:
    """Compile a loop over nodes, to run on tensors with as many threads as torch has.

    One thread gets a build of its own, because forked workers must not start OpenMP again.
    """
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__qualname__}_parallel"  # Numba's cache goes by name
    serial, parallel = compiled(function), compiled(twin, parallel=True)

    def run(*tensors: Tensor) -> None:
        arrays = [t.detach().contiguous().numpy() for t in tensors]
        threads = torch.get_num_threads()
        # Small graphs repay neither the threads nor the longer compilation.
        if threads == 1 or tensors[0].numel() * tensors[1].shape[1] < 2**25:
            serial(*arrays)
        else:
            numba.set_num_threads(min(threads, vars(numba.config)["NUMBA_NUM_THREADS"]))
            parallel(*arrays)
            torch.set_num_threads(threads)  # both may share one OpenMP runtime

    return run


@numba.njit(inline="always")
def _dots(a: Array, x: Array, index: Array, i: int, out: Array) -> None:
    """``out[i, k] = a[i] . x[index[i, k]]``, four rows at a time, so that ``a`` is loaded less.

    Here and below, rows are indexed in place and without sign: taking views, or checking for
    negative indices, costs more than the arithmetic.
    """
    last = index.shape[1] - 1
    for k in range(0, last + 1, 4):
        k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        j0, j1 = np.uint32(index[i, k]), np.uint32(index[i, k1])
        j2, j3 = np.uint32(index[i, k2]), np.uint32(index[i, k3])
        s0 = s1 = s2 = s3 = np.float32(0)
        for c in range(a.shape[1]):
            s0 += a[i, c] * x[j0, c]
            s1 += a[i, c] * x[j1, c]
            s2 += a[i, c] * x[j2, c]
            s3 += a[i, c] * x[j3, c]
        out[i, k], out[i, k1], out[i, k2], out[i, k3] = s0, s1, s2, s3


@_kernel
def attention_scores(
    h: Array, index: Array, inverse: Array, bias: Array, scale: Array, cos: Array, scores: Array
) -> None:
    """Fill ``cos`` and ``scores``. A negative ``bias`` marks a slot that is no neighbour."""
    for i in prange(len(h)):
        _dots(h, h, index, i, cos)
        for k in range(index.shape[1]):
            value = cos[i, k] * inverse[i] * inverse[np.uint32(index[i, k])]
            cos[i, k] = value
            score = scale[0] * value + (bias[i, k] if value > 0 else np.float32(0))
            scores[i, k] = np.float32(-1e30) if bias[i, k] < 0 else score


@_kernel
def attention_score_grads(h: Array, index: Array, p: Array, grad: Array, out: Array) -> None:
    """The gradient at the scores, through the weighted sum and the softmax."""
    for i in prange(len(h)):
        _dots(grad, h, index, i, out)
        mean = np.float32(0)
        for k in range(index.shape[1]):
            mean += p[i, k] * out[i, k]
        for k in range(index.shape[1]):
            out[i, k] = p[i, k] * (out[i, k] - mean)


@_kernel
def attention_cosine_grads(
    h: Array,
    index: Array,
    reverse: Array,
    inverse: Array,
    cos: Array,
    scale: Array,
    by_score: Array,
    out: Array,
) -> None:
    """Weights whose neighbour sum of ``h`` is its gradient through the cosines, both ways."""
    flat = by_score.reshape(-1)
    for i in prange(len(h)):
        along, own = np.float32(0), 0
        for k in range(index.shape[1]):
            both = scale[0] * (by_score[i, k] + flat[np.uint32(reverse[i, k])])
            along += both * cos[i, k]
            out[i, k] = both * inverse[i] * inverse[np.uint32(index[i, k])]
            if index[i, k] == i:
                own = k
        out[i, own] -= along * inverse[i] * inverse[i]


@_kernel
def _distance(x: Array, index: Array, out: Array) -> None:
    for i in prange(len(x)):
        for k in range(index.shape[1]):
            j, total = np.uint32(index[i, k]), np.float32(0)
            for c in range(x.shape[1]):
                total += abs(x[i, c] - x[j, c])
            out[i, k] = total / x.shape[1]


@_kernel
def _distance_backward(x: Array, index: Array, weights: Array, out: Array) -> None:
    for i in prange(len(x)):
        for k in range(index.shape[1]):
            j, w = np.uint32(index[i, k]), weights[i, k]
            for c in range(x.shape[1]):
                out[i, c] += w * (np.float32(x[i, c] > x[j, c]) - np.float32(x[i, c] < x[j, c]))


def distance(x: Tensor, index: Tensor) -> Tensor:
    out = x.new_empty(index.shape)
    _distance(x, index, out)
    return out


def distance_backward(x: Tensor, index: Tensor, weights: Tensor) -> Tensor:
    out = x.new_zeros(x.shape)
    _distance_backward(x, index, weights, out)
    return out
