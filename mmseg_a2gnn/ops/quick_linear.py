"""A frozen linear layer in the lowest precision that serves: int8 on a CPU, float16 elsewhere.

Weights are packed in memory at first use, which takes milliseconds, so nothing is kept on disk.
"""

from __future__ import annotations

import os
import warnings
from typing import Any
from weakref import WeakKeyDictionary

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..utils.devices import in_cpu_autocast

# Without VNNI, pairs of products are summed in 16 bits, which weights of 8 bits would overflow.
_LEVELS = 63
# Kept outside the layers, since packed weights can be neither pickled nor moved to a device.
_PACKED: WeakKeyDictionary[nn.Linear, tuple[tuple[int, int], Any]] = WeakKeyDictionary()


class QuickLinear(nn.Linear):
    """Exact where a gradient is wanted, or if ``$A2GNN_FLOAT32`` is set."""

    def forward(self, x: Tensor) -> Tensor:
        learns = torch.is_grad_enabled() and (x.requires_grad or self.weight.requires_grad)
        if learns or os.environ.get("A2GNN_FLOAT32"):
            return super().forward(x)
        if x.device.type != "cpu":
            return F.linear(x.half(), self.weight.half(), self.bias.half())
        if in_cpu_autocast() or (packed := self._packed()) is None:
            return super().forward(x)
        return torch.ops.quantized.linear_dynamic(x, packed, False)

    def _packed(self) -> Any:
        version = self.weight.data_ptr(), 0 if self.weight.is_inference() else self.weight._version
        if self not in _PACKED or _PACKED[self][0] != version:
            _PACKED[self] = version, _pack(self.weight.detach(), self.bias.detach())
        return _PACKED[self][1]


def _pack(weight: Tensor, bias: Tensor) -> Any:
    """None where torch has no fast int8 products, as on Arm."""
    try:
        if torch.backends.quantized.engine not in ("x86", "fbgemm"):
            return None
        scales = weight.abs().amax(1).double().clamp(min=1e-12) / _LEVELS
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # torch means to move these ops to another package
            rounded = torch.quantize_per_channel(weight, scales, scales.long() * 0, 0, torch.qint8)
            return torch.ops.quantized.linear_prepack(rounded, bias)
    except (AttributeError, RuntimeError):
        return None


def use_quick_linears(module: nn.Module) -> None:
    """Turn each plain linear layer within ``module`` into a ``QuickLinear``."""
    for layer in module.modules():
        if type(layer) is nn.Linear:
            layer.__class__ = QuickLinear
