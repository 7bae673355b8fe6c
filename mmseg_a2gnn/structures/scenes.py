"""One image in memory, as the pipeline takes it and as it leaves it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np


@dataclass
class Scene:
    """A sample in memory, at working resolution.

    Attributes:
        image: ``(H, W, 3)`` uint8 RGB.
        original: The same at full size.
        classes: ``(C,)`` labels that may appear, background first. Every other label in a scene,
            its seeds and its probabilities is an index into this, so that cost follows the
            classes of one image.
        boxes: ``(N, 4)`` float x0, y0, x1, y1 in ``image``.
        box_labels: ``(N,)`` int64.
        crowd: ``(H, W)`` bool, inside a crowd box.
        marks: ``(H, W)`` uint8 scribbles or clicks, else ``IGNORE``.
        saliency: ``(H, W)`` float32 in [0, 1].
        original_marks: The marks at full size, as lines of ``classes.txt``.
        id: The sample's.
        known: ``(H, W)`` uint8 labels from given masks, else ``IGNORE``. Only training sets it.
        known_boxes: By the index of a box, its given mask: float32, and spanning it exactly.
        clicks: ``(N, 3)`` int64 label, row and column in ``original`` of each click on an object.
        levels: The backbone's maps of ``image``, once the pipeline has them. A copy has none.
        window: Tells a part of the sample's image from its other parts. Empty for the whole.
    """

    image: np.ndarray
    original: np.ndarray
    classes: np.ndarray
    boxes: np.ndarray
    box_labels: np.ndarray
    crowd: np.ndarray
    marks: np.ndarray
    saliency: np.ndarray | None = None
    original_marks: np.ndarray | None = None
    id: str = ""
    known: np.ndarray | None = None
    known_boxes: dict[int, np.ndarray] = field(default_factory=dict)
    window: tuple[int, ...] = ()
    clicks: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    levels: list[Any] | None = field(default=None, init=False, repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.image.shape[0], self.image.shape[1]

    @property
    def scale(self) -> np.ndarray:
        """x and y: pixels of ``image`` to one of ``original``."""
        return np.divide(self.shape[::-1], self.original.shape[1::-1])

    @property
    def is_shrunk(self) -> bool:
        return self.image.shape != self.original.shape

    @cached_property
    def original_boxes(self) -> np.ndarray:
        """``boxes`` in ``original``."""
        scale = np.divide(self.original.shape[1::-1], self.shape[::-1])
        return (self.boxes * np.tile(scale, 2)).round(6)


@dataclass
class PseudoLabel:
    """The result for one image, at full size.

    Attributes:
        mask: ``(H, W)`` uint8 labels.
        instances: One dict per box, in order: COCO's RLE ``segmentation``, ``area`` and ``score``.
        score: Confidence in the whole mask, in [0, 1].
        stages: The mask after each earlier stage, at working resolution.
        refined: The indices of the boxes whose own masks the graph corrected. Recipes that correct
            the whole image instead, such as the paper's, list none.
        classes: The name of each value of the mask, if any names were given.
        clicked: One dict per click on an object, in order, if the recipe makes instances. It has
            the keys of ``instances``, and ``label``, ``bbox`` and the ``click``'s x and y.
    """

    mask: np.ndarray
    instances: list[dict[str, Any]]
    score: float
    stages: dict[str, np.ndarray] = field(default_factory=dict)
    refined: list[int] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    clicked: list[dict[str, Any]] = field(default_factory=list)
