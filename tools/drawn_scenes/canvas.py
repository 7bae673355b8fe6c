"""A picture in the making, and the camera that spoils it."""

from __future__ import annotations

from dataclasses import dataclass, field

import cv2
import numpy as np
from numpy.random import Generator

from .surfaces import log_uniform


@dataclass
class Canvas:
    """``image`` is ``(H, W, 3)`` float32 RGB; each mask is ``(H, W)`` float32, what is in sight.

    ``unsure`` are the objects that have a box but whose mask must not teach.
    """

    image: np.ndarray
    masks: list[np.ndarray] = field(default_factory=list)
    unsure: set[int] = field(default_factory=set)

    @property
    def shape(self) -> tuple[int, int]:
        return self.image.shape[0], self.image.shape[1]

    def placing(
        self, alpha: np.ndarray, centre: np.ndarray, side: float, angle: float, squash: float = 1
    ) -> np.ndarray:
        """The 2x3 matrix that puts a sprite at ``centre``, with a longer side of ``side``."""
        middle = np.divide(alpha.shape[1::-1], 2)
        linear = cv2.getRotationMatrix2D((0, 0), angle, side / max(alpha.shape))[:, :2]
        linear = linear * [squash, 1]
        return np.column_stack([linear, centre - linear @ middle])

    def warp(self, sprite: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        border = cv2.BORDER_REPLICATE if sprite.ndim == 3 else cv2.BORDER_CONSTANT
        return cv2.warpAffine(sprite, matrix, self.shape[::-1], borderMode=border)

    def paint(self, colours: np.ndarray, alpha: np.ndarray) -> None:
        x, y, width, height = cv2.boundingRect((alpha > 0.004).view(np.uint8))
        window = np.s_[y : y + height, x : x + width]
        colours = np.broadcast_to(colours, self.image.shape)
        self.image[window] += alpha[window][..., None] * (colours[window] - self.image[window])

    def add(self, mask: np.ndarray, boxed: bool = True) -> None:
        """Record an object in front of the others."""
        for earlier in self.masks:
            earlier *= 1 - mask
        if boxed:
            self.masks.append(mask.copy())

    def hides_much(self, mask: np.ndarray, share: float = 0.6) -> bool:
        return any(np.vdot(mask, earlier) > share * earlier.sum() for earlier in self.masks)

    def widen(self, reach: float, smoothing: float) -> None:
        """Outline each object as people do: a little outside its edge, and across its notches."""
        taken = np.sum(self.masks, 0) > 0.5
        for mask in self.masks:
            distance = cv2.distanceTransform((mask < 0.5).view(np.uint8), cv2.DIST_L2, 3)
            wide = (distance <= reach + smoothing).view(np.uint8)
            wide = (cv2.distanceTransform(wide, cv2.DIST_L2, 3) > smoothing) & ~taken
            mask[wide], taken = 1, taken | wide

    def scribble(self, rng: Generator) -> None:
        """Text and rulers, which lie over an object and take nothing from it."""
        ink = np.zeros(self.shape, np.uint8)
        for _ in range(rng.integers(1, 4)):
            ends = (rng.uniform(0.1, 0.9, (2, 2)) * self.shape[::-1]).astype(int).tolist()
            cv2.line(ink, *ends, 1, int(rng.integers(1, 3)))
            for end in ends:
                cv2.putText(ink, str(rng.integers(99)), end, 0, rng.uniform(0.3, 0.7), 1, 1)
        self.image[ink > 0] = rng.choice([0, 1, 1])

    def photograph(self, rng: Generator, scale: float) -> tuple[np.ndarray, list[np.ndarray]]:
        """uint8 RGB at ``scale``, with a camera's faults, and the masks as bool."""
        size = [max(8, round(side * scale)) for side in self.shape[::-1]]
        image = cv2.resize(self.image, size, interpolation=cv2.INTER_AREA)
        masks = [cv2.resize(m, size, interpolation=cv2.INTER_AREA) > 0.5 for m in self.masks]
        if rng.random() < 0.4:
            image = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.4, 1.0))
        if rng.random() < 0.5:
            grain = rng.standard_normal((*image.shape[:2], 1), np.float32)
            image += grain * log_uniform(rng, 0.003, 0.025)
        saturation = 0 if rng.random() < 0.1 else rng.uniform(0.6, 1.3)
        gain = log_uniform(rng, 0.15, 1) if rng.random() < 0.12 else rng.uniform(0.8, 1.15)
        matrix = gain * (saturation * np.eye(3) + (1 - saturation) / 3)
        image = (cv2.transform(image, matrix * 255) + 0.5).clip(0, 255).astype(np.uint8)
        if rng.random() < 0.6:
            quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(55, 96))]
            image = cv2.imdecode(cv2.imencode(".jpg", image, quality)[1], cv2.IMREAD_COLOR)
        return image, masks
