"""What a click does to a mask: SAM proposes, and only the part under the click is taken.

So a click on the background only adds pixels, a click on the mask only takes some away, and the
rest of the mask stays as the person has seen it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np

from ..ops.image import resize
from ..output.changes import without
from ..structures import Instance
from ..structures.boxes import Window, covered
from ..structures.instances import union

if TYPE_CHECKING:
    from ..models.sam2.predictor import Embedding, Sam2Predictor

_SURE = 4.0  # the logit that stands for the present mask
_FROM_MASK = 0.25  # the weight of the answer that starts from the mask, which it tends to repeat
_PULL = 2.0  # the least that a click adds to the evidence where it is, and the least that it leaves
_REACH = 3.0  # over which that falls to 1 / e, in units of the click's distance from the outline
_DOUBT = 1.0  # the evidence that taking away needs


class Click(NamedTuple):
    """At a pixel of the image. One that ``adds`` says that the pixel is the object's."""

    x: int
    y: int
    adds: bool

    def holds_in(self, region: Instance) -> bool:
        return (
            bool(region.within(np.s_[self.y : self.y + 1, self.x : self.x + 1]).any()) == self.adds
        )


class View(NamedTuple):
    """A window of an image, as SAM has encoded it."""

    sam: Sam2Predictor
    embedding: Embedding
    window: Window

    @property
    def origin(self) -> np.ndarray:
        return np.array([self.window[1].start, self.window[0].start])


def box_answers(view: View, box: np.ndarray) -> list[Instance]:
    """SAM's masks for x0, y0, x1, y1 in the image: its own choice, and then three others."""
    logits, _ = view.sam.all_answers(view.embedding, (box - np.tile(view.origin, 2))[None])
    shape = view.embedding.shape
    return [Instance.at(view.window, resize(plane, shape) > 0) for plane in logits[0]]


def clicked(
    view: View, region: Instance, box: np.ndarray | None, clicks: Sequence[Click]
) -> Instance:
    """``region`` after the last of ``clicks``. The earlier ones that hold in it still hold.

    ``box`` is the object's x0, y0, x1, y1 in the image. The pixels of a class have none.
    """
    if (last := clicks[-1]).holds_in(region):
        return region
    clicks = [*(click for click in clicks[:-1] if click.holds_in(region)), last]
    present, (left, top) = region.crop(view.window), view.origin
    clicks = [Click(x - left, y - top, adds) for x, y, adds in clicks]
    free = present != last.adds
    if box is not None:
        box = _holding(box - np.tile(view.origin, 2), clicks)
        if last.adds:
            free &= covered(box[None] + [-1, -1, 1, 1], free.shape)
    free &= resize(_evidence(view, present, box, clicks), free.shape) > 0
    x, y, _ = clicks[-1]
    changing = free.view(np.uint8)
    for other in (click for click in clicks if click.adds != last.adds):
        half_way = int(np.hypot(other.x - x, other.y - y) / 2)
        cv2.circle(
            changing, (int(other.x), int(other.y)), min(half_way, max(free.shape) // 30), (0,), -1
        )
    changing[y, x] = 1
    cv2.floodFill(changing, None, (int(x), int(y)), (2,))  # type: ignore[call-overload]
    part = Instance.at(view.window, changing == 2)
    return union([region, part]) if last.adds else without(region, part)


def _holding(box: np.ndarray, clicks: Sequence[Click]) -> np.ndarray:
    """``box``, grown where the object was clicked outside it. The object goes on past the click."""
    points = np.array([(x + 0.5, y + 0.5) for x, y, adds in clicks if adds]).reshape(-1, 2)
    low, high = np.r_[[box[:2]], points].min(0), np.r_[[box[2:]], points].max(0)
    return 2 * np.r_[low, high] - box


def _evidence(
    view: View, present: np.ndarray, box: np.ndarray | None, clicks: Sequence[Click]
) -> np.ndarray:
    """Float32, over the window at the size of SAM's logits: positive where the last click holds.

    People click the middle of a fault, so one that is far from the outline means a large fault.
    All arguments are in the window's pixels.
    """
    shape, last = tuple(4 * cells for cells in view.embedding.grid), clicks[-1]
    inside, sign = resize(present * np.uint8(255), shape) > 127, 1 if last.adds else -1
    row, column = ((np.array([last.y, last.x]) + 0.5) * shape / present.shape).astype(int)
    down, across = np.indices(shape, np.float32)
    distance = np.hypot(down - row, across - column)
    depth = max(distance[inside == last.adds].min(initial=shape[0] / 6), 1.0)

    start = np.where(distance < 1.5 * min(depth, 12), 0, _SURE * (2 * inside - 1))
    start[distance < 0.5 * min(depth, 12)] = _SURE * sign

    def answer(prompts: Sequence[Click], mask: np.ndarray | None = None) -> np.ndarray:
        points = np.array([prompts], float)
        boxes, masks = (None if each is None else each[None] for each in (box, mask))
        logits, _ = view.sam.all_answers(
            view.embedding, boxes, points[..., :2] + 0.5, points[..., 2].astype(int), masks
        )
        return sign * logits[0, [0, 3]].mean(0)  # both mean the whole object

    if box is None:  # a class is no object, so the click takes the thing that it is on
        evidence, depth = sign * answer([last._replace(adds=True)]), 1.0
    else:
        evidence = answer(clicks) + _FROM_MASK * answer(clicks, start) - _DOUBT * (not last.adds)
    evidence = cv2.GaussianBlur(evidence, (0, 0), 1.0)  # where SAM is unsure, its logits are grainy
    pull = _PULL - min(evidence[row, column], 0)
    evidence += pull * np.exp(-distance / (_REACH * min(depth, 6)))
    return np.maximum(evidence, 0.7 * min(depth, 3) - distance).astype(np.float32)
