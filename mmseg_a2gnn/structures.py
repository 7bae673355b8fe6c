"""The records that travel through the pipeline.

Coordinates are continuous, with (0, 0) at the top left corner of the upright image: the one that
the stock loaders give, EXIF rotation applied. Labels are lines of ``classes.txt``: 0 is
background, and ``IGNORE`` is unknown.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from torch import Tensor

    from .ops.neighbours import Neighbours

IGNORE = 255


@dataclass
class Box:
    """``bbox`` is x, y, width and height; ``id`` is its COCO annotation id, if it has one."""

    label: int
    bbox: tuple[float, float, float, float]
    id: int | None = None


@dataclass
class Stroke:
    """An open line through ``points`` ``(K, 2)``, as x and y. A click is a stroke of one point."""

    label: int
    points: np.ndarray


@dataclass
class Drawn:
    """One object's mask, as a person drew it.

    Attributes:
        rle: COCO's compressed runs, at the image's full size.
        box: The index of its box in the sample, if it has one.
        place: Where it stands in its file, for messages.
        teaches: The stages may learn from it.
    """

    label: int
    rle: dict[str, Any]
    box: int | None = None
    place: str = ""
    teaches: bool = True


@dataclass
class Given:
    """The masks that a person drew of one image. What they leave out is background.

    Attributes:
        void: The pixels to ignore, as ``Drawn.rle``.
        undrawn: Where objects lie that have no mask. Nothing is known of those regions' other
            pixels.
        class_map: They came as one map of classes, in which every pixel is meant.
        unsure: The pixels of a class map that may be either of two objects'.
        source: Their file.
    """

    objects: list[Drawn]
    void: dict[str, Any]
    undrawn: list[Box] = field(default_factory=list)
    class_map: bool = False
    unsure: dict[str, Any] | None = None
    source: str = ""


@dataclass
class Sample:
    """One image on disk and its weak labels, at full size.

    Attributes:
        crowds: Regions to ignore. One of label 0 is void: it belongs to no class.
        unusual: The stock loaders would read the image otherwise than ``read_image``, or fail.
        split: The split that its annotations put it in, if they do, as they spell it.
        given: Its masks from ``--masks``.
    """

    id: str
    path: Path
    width: int
    height: int
    file_name: str = ""
    image_id: int | str | None = None
    digest: str = ""
    boxes: list[Box] = field(default_factory=list)
    crowds: list[Box] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    tags: set[int] = field(default_factory=set)
    scribble: Path | None = None
    saliency: Path | None = None
    unusual: bool = False
    split: str = ""
    given: Given | None = None

    @property
    def labels(self) -> list[int]:
        """The object classes that are named for this image, in order."""
        named = {b.label for b in self.boxes} | {s.label for s in self.strokes} | self.tags
        return sorted(named - {0})


@dataclass
class Problem:
    """Something wrong with the input. An ``error`` stops the run or drops its image."""

    severity: str
    kind: str
    file: str
    message: str

    def __str__(self) -> str:
        return f"{self.file}: {self.message}"


@dataclass
class Books:
    """What became of everything in an export.

    Attributes:
        counts: For files, shapes and images: how many were ``used``, and how many had each reason.
        left_out: The reason for each file that was not used.
    """

    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)


@dataclass
class WeakDataset:
    """What was read. ``classes`` starts with background; ``category_ids`` are COCO's, by label."""

    classes: list[str]
    category_ids: dict[int, int]
    samples: list[Sample]
    supervision: str = "box"
    problems: list[Problem] = field(default_factory=list)
    books: Books = field(default_factory=Books)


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

    @property
    def shape(self) -> tuple[int, int]:
        return self.image.shape[0], self.image.shape[1]

    @property
    def original_boxes(self) -> np.ndarray:
        """``boxes`` in ``original``."""
        scale = np.divide(self.original.shape[1::-1], self.shape[::-1])
        return (self.boxes * np.tile(scale, 2)).round(6)


@dataclass
class Seeds:
    """A first guess at a scene's mask.

    Attributes:
        probs: ``(C, H, W)`` float32.
        labels: ``(H, W)`` uint8, the sure pixels, which teach the GNN.
        affinity_labels: ``(H, W)`` uint8, those that teach the affinity CNN.
        box_masks: For each box, float32 probabilities of any size that span it exactly.
        cams: ``(C, H, W)`` activation maps that peak at 1, if ``probs`` came from such.
        steadiness: ``(N,)``, each box mask's IoU with the one for the mirrored image.
        by_box: ``box_masks`` say all that ``probs`` does, and more finely.
    """

    probs: np.ndarray
    labels: np.ndarray
    affinity_labels: np.ndarray
    box_masks: list[np.ndarray] | None = None
    cams: np.ndarray | None = None
    steadiness: np.ndarray | None = None
    by_box: bool = False


@dataclass
class Graph:
    """An image as nodes and weighted edges.

    Attributes:
        features: ``(N, D)`` float32.
        neighbours: Each node's ``K`` possible neighbours.
        edges: ``(N, K)`` in [0, 1]; 0 where the two are not neighbours.
        shape: Rows and columns of the cell grid.
        stride: Pixels of the scene to a cell. The grid may reach past its right and bottom.
        cell_nodes: ``(rows * columns,)`` int64, each cell's node; None if cells are nodes.
        class_logits: ``(rows * columns, C)``, from a head that has learned the scene's classes.
        zoom: From a box's index to a finer graph, with the same kind of features, that spans it.
    """

    features: Tensor
    neighbours: Neighbours
    edges: Tensor
    shape: tuple[int, int]
    stride: int = 8
    cell_nodes: Tensor | None = None
    class_logits: Tensor | None = None
    zoom: Callable[[int], Graph] | None = None

    def to_cells(self, values: Tensor) -> Tensor:
        """``(N, C)`` per node to ``(rows * columns, C)``."""
        return values if self.cell_nodes is None else values[self.cell_nodes]


@dataclass
class PseudoLabel:
    """The result for one image, at full size.

    Attributes:
        mask: ``(H, W)`` uint8 labels.
        instances: One dict per box, in order: COCO's RLE ``segmentation``, ``area`` and ``score``.
        score: Confidence in the whole mask, in [0, 1].
        stages: The mask after each earlier stage, at working resolution.
    """

    mask: np.ndarray
    instances: list[dict[str, Any]]
    score: float
    stages: dict[str, np.ndarray] = field(default_factory=dict)
