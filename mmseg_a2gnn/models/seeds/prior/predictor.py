"""What a box prior needs of its decoder, whichever kind that is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from torch import Tensor, nn

from ....ops.image import resize
from ....ops.tensors import normalise
from ....structures import Scene, Seeds
from ....utils.devices import device_of
from ...backbones.base import BackboneModel
from ...training.example_cache import Example, to_cached

MANY_BOXES = 5000


class Predictor(ABC):
    """Runs a ``decoder`` on the frozen features that ``trunk`` gives for crops round boxes."""

    trunk: BackboneModel
    decoder: nn.Module

    @abstractmethod
    def box_masks(
        self, image: np.ndarray, boxes: np.ndarray
    ) -> tuple[list[np.ndarray], list[float]]:
        """For each box, float32 probabilities that span it, and their flip consistency.

        Args:
            image: ``(H, W, 3)`` uint8 RGB.
            boxes: ``(N, 4)`` x0, y0, x1, y1 in ``image``.
        """

    @abstractmethod
    def seeds(self, scene: Scene, masks: list[np.ndarray], threshold: float) -> Seeds:
        """The seeds of a scene whose boxes have these masks."""

    @abstractmethod
    def examples(
        self, image: np.ndarray, box: np.ndarray, crops: list[np.ndarray]
    ) -> list[Example]:
        """The decoder's inputs, to be cached, for uint8 RGB crops round one box of ``image``."""

    @abstractmethod
    def logits(self, maps: list[Tensor], batch: list[Example]) -> list[Tensor]:
        """``(B, 1, s, s)`` over the whole crops of ``batch``, at the size of each of ``maps``."""

    def features(self, crops: Sequence[np.ndarray]) -> list[Example]:
        """The backbone's last four maps of each uint8 RGB crop, to be cached."""
        maps = self.trunk.extract(normalise(crops, device_of(self.trunk)))[-4:]
        return [
            {f"level{k}": to_cached(level[i]) for k, level in enumerate(maps)}
            for i in range(len(crops))
        ]


def flip_consistency(views: np.ndarray) -> float:
    """The soft IoU of a box's ``(2, h, w)`` probabilities, from its crop and from the mirror."""
    return float(views.min(0).sum() / max(views.max(0).sum(), 1e-6))


def compact(plane: np.ndarray, box: np.ndarray, count: int) -> np.ndarray:
    """A map that spans one of ``count`` boxes. Among very many, it is no finer than the image."""
    if count <= MANY_BOXES:
        return plane
    return resize(plane, np.clip(np.ceil(box[2:] - box[:2])[::-1], 1, plane.shape))
