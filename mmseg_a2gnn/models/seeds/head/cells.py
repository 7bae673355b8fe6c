"""An image as the head sees it. All of its grids span the padded image."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ....ops.geodesic import geodesic_distances
from ....ops.image import pad_to, resize, resize_labels, resize_maps, to_lab
from ....structures import IGNORE, Scene
from ...training.example_cache import to_cached

PADDING = 32  # as the affinity CNN pads, so that both can use the same maps
CELL, FINE_CELL = 8, 4  # pixels
_TEMPERATURE, _SPREAD = 0.07, 32  # of cosines, and of squared distances in patches


def padded_shape(shape: Sequence[int]) -> tuple[int, int]:
    return shape[0] + -shape[0] % PADDING, shape[1] + -shape[1] % PADDING


def describe(scene: Scene, levels: Sequence[Tensor]) -> dict[str, np.ndarray]:
    """What is kept of a scene and of its backbone's ``(1, D, h, w)`` maps.

    ``fine`` and ``patches`` are the earlier maps and the last, ``(h, w, D)``. ``marks`` is
    ``(C, h, w)`` bool in cells. ``distances`` to each class's marks, and ``saliency``, are in fine
    cells, and there only if the scene has any.
    """
    shape = padded_shape(scene.shape)
    grid = shape[0] // FINE_CELL, shape[1] // FINE_CELL
    example = dict(
        classes=scene.classes,
        fine=to_cached(torch.cat([level[0] for level in levels[:-1]])),
        patches=to_cached(levels[-1][0]),
        marks=_marked_cells(scene, CELL),
    )
    if example["marks"].any():
        lab = to_lab(resize(pad_to(scene.image, shape), grid))
        example["distances"] = geodesic_distances(lab, _marked_cells(scene, FINE_CELL))
    if scene.saliency is not None:
        example["saliency"] = resize(pad_to(scene.saliency, shape), grid)
    if scene.known is not None:
        example["known"] = resize_labels(
            pad_to(scene.known, shape, IGNORE), example["marks"].shape[1:]
        )
    return example


def _marked_cells(scene: Scene, side: int) -> np.ndarray:
    rows, columns = np.nonzero(scene.marks != IGNORE)
    planes = np.zeros((len(scene.classes), *np.array(padded_shape(scene.shape)) // side), bool)
    planes[scene.marks[rows, columns], rows // side, columns // side] = True
    return planes


def to_pixels(maps: np.ndarray, scene: Scene) -> np.ndarray:
    """``(C, h, w)`` on any grid to the scene's ``(C, H, W)``."""
    height, width = scene.shape
    return np.ascontiguousarray(resize_maps(maps, padded_shape(scene.shape))[:, :height, :width])


def spread(maps: Tensor, patches: Tensor, rounds: int) -> Tensor:
    """Average ``(C, h, w)`` over the near patches that look alike: ``(h, w, D)`` unit vectors."""
    axes = (torch.arange(side, device=maps.device) for side in patches.shape[:2])
    down, across = ((axis[:, None] - axis).square() / _SPREAD for axis in axes)
    rows = patches.flatten(0, 1)
    scores = (rows @ rows.T - 1) / _TEMPERATURE
    scores -= (down[:, None, :, None] + across[None, :, None]).view_as(scores)
    weights = scores.clamp(min=-40).softmax(1)  # denormal numbers are very slow on a CPU
    values = maps.flatten(1)
    for _ in range(rounds):
        values = values @ weights.T
    return values.view_as(maps)
