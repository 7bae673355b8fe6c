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
from ..structures.boxes import Window
from ..structures.instances import union

if TYPE_CHECKING:
    from ..models.sam2.predictor import Embedding, Sam2Predictor

_WORKING_SIDE = 512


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
    """``region`` after the last of ``clicks``. The earlier ones that hold in it still hold."""
    last, origin = clicks[-1], view.origin
    if last.holds_in(region):
        return region
    clicks = [*(click for click in clicks[:-1] if click.holds_in(region)), last]
    present = region.crop(view.window)
    points = np.array([click[:2] for click in clicks]) - origin + 0.5
    hint = resize(present.astype(np.float32), (128, 128)) * 8 - 4
    boxes = None if box is None else (box - np.tile(origin, 2))[None]
    logits = view.sam.all_answers(
        view.embedding, boxes, points[None], np.array([[c.adds for c in clicks]], int), hint[None]
    )[0][0, 0]
    differs = ((resize(logits, present.shape) > 0) == last.adds) & (present != last.adds)
    x, y = last.x - origin[0], last.y - origin[1]
    differs[y, x] = True
    pieces = cv2.connectedComponents(differs.astype(np.uint8))[1]
    part = Instance.at(view.window, pieces == pieces[y, x])
    return union([region, part]) if last.adds else without(region, part)
