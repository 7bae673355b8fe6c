"""Scenes from photos with model-labelled masks: the photos themselves, and collages."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from .canvas import Canvas
from .surfaces import log_uniform, photo_patch


@dataclass
class Photo:
    """uint8 RGB, a bool mask for each box, and which of the masks are good enough to teach."""

    image: np.ndarray
    masks: list[np.ndarray]
    sure: list[bool]


class Album:
    def __init__(self, photos: list[Photo]) -> None:
        self.photos = [photo for photo in photos if any(photo.sure)]
        self.images = [photo.image for photo in photos]
        self.cutouts, odds = [], []
        for photo in photos:
            for mask, sure in zip(photo.masks, photo.sure, strict=True):
                x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
                if sure and min(width, height) > 40:
                    window = np.s_[y : y + height, x : x + width]
                    self.cutouts.append((photo.image[window], mask[window]))
                    odds.append(1.05 - mask[window].mean())  # plain shapes teach least
        self.odds = np.divide(odds, sum(odds))

    def paste(
        self, rng: Generator, canvas: Canvas, centre: np.ndarray, side: float, boxed: bool
    ) -> None:
        image, mask = self.cutouts[rng.choice(len(self.cutouts), p=self.odds)]
        shrink = min(1, 1.2 * side / max(mask.shape))
        image, alpha = (
            cv2.resize(part, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
            for part in (image, mask.astype(np.float32))
        )
        angle = rng.normal(0, 10) if rng.random() < 0.85 else rng.uniform(0, 360)
        squash = rng.choice([-1, 1]) * log_uniform(rng, 0.8, 1.25)
        matrix = canvas.placing(alpha, centre, side, angle, squash)
        alpha = cv2.GaussianBlur(canvas.warp(alpha, matrix), (0, 0), rng.uniform(0.5, 1.3))
        if canvas.hides_much(alpha):
            return
        colours = image.astype(np.float32) / 255
        if rng.random() < 0.3:
            colours = colours[..., rng.permutation(3)]
        # An object shares its scene's light. Else its colour alone would give it away.
        own, behind = colours[::4, ::4].mean((0, 1)), canvas.image[::8, ::8].mean((0, 1))
        colours = (
            (colours - own) * rng.uniform(0.7, 1.1) + own + rng.uniform(0, 0.8) * (behind - own)
        )
        canvas.paint(canvas.warp(colours, matrix), alpha)
        canvas.add(alpha, boxed)

    def collage(self, rng: Generator) -> Canvas:
        """Cut-outs that hide each other, on a part of a photo."""
        shape = rng.integers(200, 300, 2)
        canvas = Canvas(photo_patch(rng, self.images, shape, log_uniform(rng, 0.6, 1.6)))
        middle = shape[::-1] / 2
        for index in range(rng.integers(1, 6)):
            centre = middle + rng.normal(0, 48 if index else 25, 2)
            side = rng.uniform(70, 220) if index else rng.uniform(150, 290)
            self.paste(rng, canvas, centre, side, boxed=rng.random() < 0.85)
        return canvas

    def photo(self, rng: Generator) -> Canvas:
        """A photo, cut and turned a little, at times with something put in front."""
        photo = self.photos[rng.integers(len(self.photos))]
        size = np.array(photo.image.shape[1::-1])
        zoom, angle = 360 / size.max() * rng.uniform(1, 1.3), rng.choice([0, rng.normal(0, 8)])
        matrix = cv2.getRotationMatrix2D(tuple(size * rng.uniform(0.3, 0.7, 2)), angle, zoom)
        wanted = (size * 360 / size.max()).astype(int)
        matrix[:, 2] += wanted / 2 + rng.normal(0, 8, 2) - matrix @ [*(size / 2), 1]
        image = cv2.warpAffine(photo.image, matrix, wanted, borderMode=cv2.BORDER_REPLICATE)
        if rng.random() < 0.2:
            image = image[..., rng.permutation(3)]
        masks = [cv2.warpAffine(m.astype(np.float32), matrix, wanted) for m in photo.masks]
        unsure = {index for index, sure in enumerate(photo.sure) if not sure}
        canvas = Canvas(np.ascontiguousarray(image, np.float32) / 255, masks, unsure)
        if rng.random() < 0.35:
            centre = wanted * rng.uniform(0.2, 0.8, 2)
            self.paste(rng, canvas, centre, rng.uniform(70, 240), boxed=rng.random() < 0.85)
        return canvas
