"""Frozen convolutions on a CPU, each run with its activation as one oneDNN call.

Left to itself, torch lays out each weight anew at every call, and walks over each map once more
for its activation.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from weakref import WeakKeyDictionary

import torch
from torch import Tensor, nn

from ...utils.devices import in_cpu_autocast

Step = Callable[[Tensor], Tensor]

# Laid-out weights can be neither copied nor pickled, so their modules do not hold them.
_steps: WeakKeyDictionary[nn.Conv2d, tuple[object, Step]] = WeakKeyDictionary()


class Residual(nn.Sequential):
    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x) + x


def run_fused(layers: nn.Module, x: Tensor) -> Tensor:
    """``layers(x)`` for nested ``Sequential``s in which a ``ReLU6`` may follow a convolution.

    ``x`` is ``(B, C, H, W)``, channels last. Torch's own way is taken wherever this one cannot be.
    """
    if x.device.type != "cpu" or x.requires_grad or x.dtype == torch.float64:
        return layers(x)
    dtype = torch.bfloat16 if in_cpu_autocast() else torch.float32
    return _run(layers, x.to(dtype)) if _works(dtype) else layers(x)


def _run(layers: nn.Module, x: Tensor) -> Tensor:
    if not isinstance(layers, nn.Sequential):
        return layers(x)
    start, waiting = x, list(layers)[::-1]
    while waiting:
        layer = waiting.pop()
        if isinstance(layer, nn.Conv2d):
            clipped = bool(waiting) and isinstance(waiting[-1], nn.ReLU6) and bool(waiting.pop())
            x = _step(layer, clipped, x.dtype)(x)
        else:
            x = _run(layer, x)
    return x.add_(start) if isinstance(layers, Residual) else x


def _step(conv: nn.Conv2d, clipped: bool, dtype: torch.dtype) -> Step:
    key = dtype, conv.weight.data_ptr(), conv.weight._version  # loading weights changes these
    if conv not in _steps or _steps[conv][0] != key:
        _steps[conv] = key, _prepare(conv, clipped, dtype)
    return _steps[conv][1]


def _prepare(conv: nn.Conv2d, clipped: bool, dtype: torch.dtype) -> Step:
    ops, weight = torch.ops.mkldnn, conv.weight.detach().to(dtype)
    bias = None if conv.bias is None else conv.bias.detach().to(dtype)
    ending = ("hardtanh", [0.0, 6.0], "") if clipped else ("none", [], "")
    if conv.kernel_size == conv.stride == (1, 1) and conv.groups == 1:
        # As a convolution, its best layout would depend on the image's size.
        matrix = ops._reorder_linear_weight(weight.flatten(1).contiguous(), 256)
        linear = ops._linear_pointwise.default
        return lambda x: linear(x.permute(0, 2, 3, 1), matrix, bias, *ending).permute(0, 3, 1, 2)
    shape = conv.padding, conv.stride, conv.dilation, conv.groups
    kernel = ops._reorder_convolution_weight(weight, *shape, [1, conv.in_channels, 28, 28])
    convolve = ops._convolution_pointwise.default
    return lambda x: convolve(x, kernel, bias, *shape, *ending)


@cache
def _works(dtype: torch.dtype) -> bool:
    """These calls are private to torch, and some builds lack them, so they are tried first."""
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        layers = nn.Sequential(nn.Conv2d(8, 8, 3, 2, 1, groups=8), nn.ReLU6(), nn.Conv2d(8, 8, 1))
        x = (9 * torch.randn(1, 8, 8, 8)).contiguous(memory_format=torch.channels_last)
    try:
        return torch.allclose(_run(layers, x.to(dtype)).float(), layers(x).float(), atol=0.1)
    except (AttributeError, RuntimeError, TypeError):
        return False
