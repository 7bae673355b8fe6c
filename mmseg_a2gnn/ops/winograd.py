"""A 3x3 convolution for the CPU, with a quarter of the multiplications.

This is Lavin and Gray's F(4x4, 3x3). The map is cut into overlapping 6x6 tiles. In another basis,
convolving a tile is 36 matrix products over the channels, and gives 4x4 cells of the result.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor, nn

from ..utils.devices import in_cpu_autocast
from .kernels import Array, compiled, suits

Size = tuple[int, int, int]

_TILE = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ],
    np.float32,
)
_POWERS = np.vander([0, 1, -1, 2, -2], 4, increasing=True)  # of the points that it samples at
_RESULT = np.vstack([_POWERS, np.array([0, 0, 0, 1])]).T.astype(np.float32, "C")  # (4, 6)
_MIDDLE = np.pad(_RESULT.T, ((0, 0), (1, 1)))  # its adjoint, on a tile's inner cells
_SCALES = np.array([[4], [-6], [-6], [24], [24]], np.float32)
_KERNEL = np.vstack([_POWERS[:, :3].astype(np.float32) / _SCALES, np.array([0, 0, 1])])
_KERNELS = np.kron(_KERNEL, _KERNEL).astype(np.float32)  # (36, 9)


@numba.njit(inline="always")
def _combine(
    w: Array, row: int, source: Array, start: int, step: int, out: Array, at: int, length: int
) -> None:
    """From ``at`` on, ``out`` is the sum of six runs of ``source``, weighted by ``w[row]``.

    Both are flat. Indices have no sign, and no views are taken: either costs more than the sums.
    """
    a, b, c, d, e, f = w[row, 0], w[row, 1], w[row, 2], w[row, 3], w[row, 4], w[row, 5]
    s = np.uint64(step)
    for i in range(np.uint64(length)):
        j = np.uint64(start) + i
        k = j + s + s + s
        out[np.uint64(at) + i] = (a * source[j] + b * source[j + s] + c * source[j + s + s]) + (
            d * source[k] + e * source[k + s] + f * source[k + s + s]
        )


@compiled
def _to_tiles(padded: Array, basis: Array, tiles: Array, row: Array, size: Size) -> None:
    """Flat ``(4 Y + 2, 4 X + 2, C)`` to flat ``(36, Y, X, C)``, by way of one ``row``."""
    down, across, channels = size
    for y in range(down):
        for i in range(6):
            _combine(basis, i, padded, 4 * y * len(row), len(row), row, 0, len(row))
            for j in range(6):
                for x in range(across):
                    at = (((6 * i + j) * down + y) * across + x) * channels
                    _combine(basis, j, row, 4 * x * channels, channels, tiles, at, channels)


@compiled
def _from_tiles(tiles: Array, basis: Array, out: Array, rows: Array, size: Size) -> None:
    """Flat ``(36, Y, X, C)`` to flat ``(H, W, C)``, which may end inside the last tiles."""
    height, width, channels = size
    plane, length = len(tiles) // 36, len(rows) // 6
    for y in range(height):
        for j in range(6):
            start = j * plane + y // 4 * length
            _combine(basis, y % 4, tiles, start, 6 * plane, rows, j * length, length)
        for x in range(width):
            at = (y * width + x) * channels
            _combine(basis, x % 4, rows, x // 4 * channels, length, out, at, channels)


def _tiles(image: Tensor, basis: Array) -> Tensor:
    """``(H, W, C)`` to ``(36, tiles, C)``."""
    height, width, channels = image.shape
    padded = nn.functional.pad(image, (0, 0, 1, 1 + -width % 4, 1, 1 + -height % 4)).numpy()
    size = -(-height // 4), -(-width // 4), channels
    tiles, row = image.new_empty(36, *size), np.empty(padded[0].size, np.float32)
    _to_tiles(padded.ravel(), basis, tiles.view(-1).numpy(), row, size)
    return tiles.flatten(1, 2)


def _finish(tiles: Tensor, kernels: Tensor, out: Tensor) -> None:
    """Fill the contiguous ``(H, W, C)`` ``out``."""
    height, width, channels = out.shape
    products = tiles.bmm(kernels).view(-1).numpy()
    rows = np.empty(6 * -(-width // 4) * channels, np.float32)
    _from_tiles(products, _RESULT, out.view(-1).numpy(), rows, (height, width, channels))


def _kernels(weight: Tensor) -> Tensor:
    """``(out, in, 3, 3)`` to ``(36, in, out)``."""
    return torch.tensordot(torch.from_numpy(_KERNELS), weight.permute(2, 3, 1, 0).flatten(0, 1), 1)


class _Convolve(torch.autograd.Function):
    """On ``(B, H, W, C)``, an image at a time, so that its tiles stay in the processor's cache."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        kernels, out = _kernels(weight), x.new_empty(*x.shape[:3], len(weight))
        for image, result in zip(x.detach(), out, strict=True):
            _finish(_tiles(image, _TILE), kernels, result)
        return out

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        # The gradient of x is a convolution too, and its tiles also serve the weight's.
        x, weight = ctx.saved_tensors
        kernels = _kernels(weight.flip(2, 3).transpose(0, 1))
        by_x, by_kernels = x.new_empty(x.shape), torch.zeros_like(kernels)
        for image, above, result in zip(x.detach(), grad.detach(), by_x, strict=True):
            tiles = _tiles(above, _TILE)
            _finish(tiles, kernels, result)
            by_kernels.baddbmm_(tiles.transpose(1, 2), _tiles(image, _MIDDLE))
        by_weight = torch.tensordot(torch.from_numpy(_KERNELS).T, by_kernels, 1)
        return by_x, by_weight.flip(0).permute(1, 2, 0).unflatten(2, (3, 3))


class Conv3x3(nn.Conv2d):
    """Keeps the size, and has no bias. Torch's own way serves all but float32 on a CPU."""

    def __init__(self, channels: int, out: int) -> None:
        super().__init__(channels, out, 3, 1, 1, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        if not suits(x) or in_cpu_autocast():
            return super().forward(x)
        return _Convolve.apply(x.permute(0, 2, 3, 1), self.weight).permute(0, 3, 1, 2)
