"""The fully connected CRF of Krähenbühl and Koltun."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mmengine.registry import TASK_UTILS
from pydensecrf.densecrf import DenseCRF2D

from ...ops.image import resize, resize_maps
from ...ops.upsample import guided_upsample


@TASK_UTILS.register_module()
@dataclass
class DenseCRF:
    """Sharpens probabilities along an image's edges. The defaults are the paper's.

    Args:
        gaussian: Spatial deviation in pixels, and weight, of the smoothing kernel.
        bilateral: Spatial deviation, RGB deviation and weight of the colour kernel.
        scale: Run on the image at this scale, and bring the result back along its edges.
    """

    iterations: int = 10
    gaussian: tuple[float, float] = (2, 3)
    bilateral: tuple[float, float, float] = (50, 5, 10)
    scale: float = 1.0

    def __call__(self, image: np.ndarray, probs: np.ndarray) -> np.ndarray:
        """``(H, W, 3)`` uint8 and ``(C, H, W)`` float32 to ``(C, H, W)`` float32."""
        return self.each(image, [probs])[0]

    def each(self, image: np.ndarray, guesses: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The same for several guesses of one shape. They share the work on the image."""
        if len(guesses[0]) < 2:
            return list(guesses)
        if self.scale == 1:
            crf = self._build(image, len(guesses[0]))
            return [self._infer(crf, probs) for probs in guesses]
        shape = [max(1, round(side * self.scale)) for side in image.shape[:2]]
        crf = self._build(small := resize(image, shape), len(guesses[0]))
        sharp = (self._infer(crf, resize_maps(probs, shape)) for probs in guesses)
        return [guided_upsample(probs, small, image) for probs in sharp]

    def _build(self, image: np.ndarray, classes: int) -> DenseCRF2D:
        crf = DenseCRF2D(image.shape[1], image.shape[0], classes)
        if self.gaussian[1]:
            crf.addPairwiseGaussian(self.gaussian[0] * self.scale, self.gaussian[1])
        distance, colour, weight = self.bilateral
        crf.addPairwiseBilateral(distance * self.scale, colour, np.array(image, order="C"), weight)
        return crf

    def _infer(self, crf: DenseCRF2D, probs: np.ndarray) -> np.ndarray:
        energy = -np.log(np.maximum(probs, 1e-8)).reshape(len(probs), -1)
        crf.setUnaryEnergy(np.ascontiguousarray(energy, np.float32))
        return np.array(crf.inference(self.iterations), np.float32).reshape(probs.shape)
