"""From images to a network's input."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .image import IMAGENET_MEAN, IMAGENET_STD


def normalise(images: np.ndarray | Sequence[np.ndarray], device: torch.device) -> Tensor:
    """``(B, H, W, 3)`` uint8 RGB to ImageNet-normalised float32 ``(B, 3, H, W)``."""
    batch = torch.from_numpy(np.array(images)).to(device).permute(0, 3, 1, 2).float()
    mean, std = (batch.new_tensor(v).view(3, 1, 1) for v in (IMAGENET_MEAN, IMAGENET_STD))
    return batch.sub_(mean).div_(std)
