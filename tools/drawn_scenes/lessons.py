"""From scenes to the views of their boxes, each with its mask."""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import numpy as np
from numpy.random import Generator

from mmseg_a2gnn.models.seeds.prior.crops import box_frame, crop_size, cut
from mmseg_a2gnn.models.seeds.prior.views import View, turn, view_box

from . import drawings
from .flaws import flaws
from .photos import Album
from .surfaces import log_uniform

SHARES = dict(photo=0.28, collage=0.17, things=0.17, blobs=0.16, flaws=0.1, lines=0.12)


def draw(rng: Generator, album: Album, kind: str) -> tuple[np.ndarray, list[np.ndarray], set[int]]:
    """uint8 RGB, a bool mask for each object, and the objects whose masks must not teach."""
    if kind in ("photo", "collage"):
        canvas, small = getattr(album, kind)(rng), 0.3
    else:
        scene = flaws if kind == "flaws" else getattr(drawings, kind)
        canvas, small = scene(rng, album.images), 0.0 if kind == "lines" else 0.5
    scale = log_uniform(rng, 0.1, 0.6) if rng.random() < small else 1
    if kind != "lines" and canvas.masks:
        if rng.random() < (0.6 if scale < 1 else 0.15 if kind in ("photo", "collage") else 0.4):
            canvas.widen(min(rng.uniform(0.3, 1.3) / scale + 0.7, 6), rng.uniform(0, 2.5) / scale)
        if rng.random() < (0.2 if kind == "blobs" else 0.04):
            canvas.scribble(rng)
    return *canvas.photograph(rng, scale), canvas.unsure


def _boxes(rng: Generator, masks: list[np.ndarray]) -> np.ndarray:
    """``(N, 4)`` whole pixels. Some are loose, as people's are."""
    boxes = np.array([cv2.boundingRect(mask.view(np.uint8)) for mask in masks], float)
    sizes = np.tile(boxes[:, 2:], 2)
    boxes[:, 2:] += boxes[:, :2]
    slack = rng.choice([0, 0.03, 0.12], p=[0.67, 0.15, 0.18])
    boxes += rng.uniform(-0.05, 1, boxes.shape) * slack * sizes * [-1, -1, 1, 1]
    return boxes.round().clip(0, masks[0].shape[::-1] * 2)


def lessons(rng: Generator, album: Album) -> Iterator[tuple[View, np.ndarray]]:
    """Without end: a view, and its ``(S, S)`` uint8 mask from 0 to 255."""
    while True:
        kind = rng.choice(list(SHARES), p=list(SHARES.values()))
        image, masks, unsure = draw(rng, album, kind)
        seen = [index for index, mask in enumerate(masks) if np.count_nonzero(mask) > 12]
        if not seen:
            continue
        boxes = _boxes(rng, [masks[index] for index in seen])
        for place in [i for i in rng.permutation(len(seen)) if seen[i] not in unsure][:3]:
            box, mask = boxes[place], masks[seen[place]].view(np.uint8) * 255
            thin = kind == "lines" or (mask.sum() / 255 < 0.25 * np.prod(box[2:] - box[:2]))
            size = min(crop_size(box, thin and rng.random() < 0.6), 352)  # larger ones cost much
            turns = (
                rng.random() < 0.5,
                rng.random() < (0.1 if kind in ("photo", "collage") else 0.5),
            )
            target = cut(mask, box_frame(box), size, zero_outside=True)
            yield view_box(image, box, boxes, size).turned(*turns), turn(target, *turns)
