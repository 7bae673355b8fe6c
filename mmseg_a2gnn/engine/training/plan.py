"""The settings that follow from the data: scale, crop, tiles, anchors and schedule.

Sizes are in the image's own pixels, unless they are said to be the network's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...structures.boxes import areas, corners, neighbours_of
from ..prediction.tiles import Tiling, window_corners
from .examples import Example

MODELS = ("deeplabv3", "pspnet", "mask_rcnn")
#: Each backbone's depth, and about what a step costs beside one of the first's.
BACKBONES = {"resnet18": (18, 1), "resnet50": (50, 3), "resnet101": (101, 5)}
_SMALL, _SMALLEST = 36, 24  # the network's pixels, for the median object and for the first decile


class _Budget(NamedTuple):
    """In the network's pixels.

    Attributes:
        side: Images shrink until the median object is this large.
        crops: The least and the most.
        tile: For prediction.
        iters: The least, and the most with resnet18 and the least crop.
        passes: Over all pixels of the training images.
    """

    side: int
    crops: tuple[int, int]
    tile: int
    batch: int
    lr: float
    iters: tuple[int, int]
    passes: int


#: By whether the model is a detector, and whether it is for a GPU.
_BUDGETS = {
    (False, False): _Budget(80, (160, 320), 512, 4, 1e-3, (200, 700), 100),
    (True, False): _Budget(80, (192, 320), 1024, 2, 1e-3, (300, 2000), 100),
    (False, True): _Budget(256, (512, 768), 1024, 4, 1e-4, (2000, 40_000), 100),
    (True, True): _Budget(256, (512, 1024), 1024, 4, 1e-4, (2000, 90_000), 50),
}


@dataclass
class Plan:
    """What ``config.py`` is written from.

    Attributes:
        scale: The network's pixels to one of the image's. None if whole photos are resized.
        crop: The side of a training crop, or the longer side of a whole photo, for the network.
        tiling: None for whole photos.
        sides: The 5th, 50th and 99th percentile of the objects' sides, for the network.
        elongation: Longer side over shorter, of a long box.
        most_objects: In a tile, or in a whole photo.
        shrinkage: The least scale that any whole photo gets.
        passes: How often the schedule shows each pixel to the model.
    """

    model: str
    backbone: str
    on_gpu: bool
    scale: float | None
    crop: int
    tiling: Tiling | None
    sides: tuple[float, float, float]
    elongation: float
    most_objects: int
    shrinkage: float
    batch: int
    lr: float
    iters: int
    passes: float

    @property
    def is_detector(self) -> bool:
        return self.model == "mask_rcnn"

    @property
    def pieces(self) -> Tiling | None:
        """How a large training image is cut up, so that a step need not read all of it."""
        if not (self.scale and self.tiling):
            return None
        size = max(round(3 * self.crop / self.scale), round(1.5 * self.tiling.size))
        return Tiling(size, self.tiling.overlap)


def make_plan(
    train: Sequence[Example], model: str, backbone: str, on_gpu: bool, iters: int | None
) -> Plan:
    budget = _BUDGETS[model == "mask_rcnn", on_gpu]
    per_image = [corners(example.objects) for example in train]
    boxes, shapes = np.concatenate(per_image), np.array([example.shape for example in train])
    sides, longest = np.sqrt(areas(boxes)).clip(1), shapes.max(1)
    extents = np.sort(boxes[:, 2:] - boxes[:, :2]).clip(1)
    own_image = np.repeat(longest, [len(each) for each in per_image])

    scale: float | None
    if _are_photos_of_any_size(sides, own_image):
        scale, tiling, crop = None, None, budget.crops[1]
        sides, pixels = sides * crop / own_image, len(train) * crop**2
        most = max(map(len, per_image))
    else:
        scale = _scale(sides, budget.side)
        sides, pixels = sides * scale, shapes.prod(1).sum() * scale**2
        wanted = np.clip(max(2 * np.median(sides), np.percentile(sides, 95)), *budget.crops)
        crop = _multiple(min(wanted, max(longest.max() * scale, 64)), 32)
        # A segmentor pools over its whole input, so large objects need the view that it learned.
        as_trained = model != "mask_rcnn" and np.median(sides) > crop / 3
        tile = 0 if as_trained else budget.tile / scale
        tiling = _tiling(longest, extents[:, 1], tile, crop / scale)
        most = max(
            _most_in_a_tile(b, e.shape, tiling) for b, e in zip(per_image, train, strict=True)
        )

    least, limit = budget.iters
    if not on_gpu:
        limit = round(limit * (budget.crops[0] / max(crop, budget.crops[0])) ** 2)
        limit //= BACKBONES[backbone][1]
    one_pass = pixels / (budget.batch * crop**2)
    iters = iters or _multiple(min(max(budget.passes * one_pass, least), limit), 50)
    low, middle, high = np.percentile(sides, (5, 50, 99)).tolist()
    return Plan(
        model,
        backbone,
        on_gpu,
        scale,
        crop,
        tiling,
        (low, middle, high),
        float(np.percentile(extents[:, 1] / extents[:, 0], 90)),
        most,
        1.0 if scale else crop / longest.max(),
        budget.batch,
        budget.lr,
        iters,
        iters / one_pass,
    )


def _multiple(value: float, step: int) -> int:
    return max(round(value / step), 1) * step


def _are_photos_of_any_size(sides: np.ndarray, own_image: np.ndarray) -> bool:
    """Whether the objects are large, and grow with their images, as from several cameras."""
    small, large = np.percentile(own_image, (10, 90))
    shares = sides / own_image
    follow = np.log(shares).std() < np.log(sides).std()
    return bool(large > 2 * small and follow and np.median(shares) > 0.1)


def _scale(sides: np.ndarray, wanted: float) -> float:
    """Small objects are enlarged. Images shrink only as far as their smaller objects can spare."""
    small, middle = np.percentile(sides, (10, 50))
    if middle < _SMALL / 1.5:
        return 2
    scale = max(wanted / middle, _SMALLEST / small)
    return 1 if scale > 0.75 else float(f"{scale:.2g}")


def _tiling(longest: np.ndarray, lengths: np.ndarray, size: float, least: float) -> Tiling:
    """A tile holds a usual image if it can, and the overlap holds nearly any object."""
    usual = min(longest.max(), 1.25 * np.percentile(longest, 90))
    size = max(math.ceil((usual if usual <= 1.5 * size else size) / 16) * 16, int(least))
    return Tiling(size, int(np.clip(1.25 * np.percentile(lengths, 99), size // 8, size // 2)))


def _most_in_a_tile(boxes: np.ndarray, shape: Sequence[int], tiling: Tiling) -> int:
    windows = tiling.windows(shape)
    if len(windows) == 1 or not len(boxes):
        return len(boxes)
    return max(map(len, neighbours_of(window_corners(windows), boxes)))
