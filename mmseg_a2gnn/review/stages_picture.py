"""The picture that ``a2gnn inspect`` draws: a panel for each stage, as the paper's figures have."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import cv2
import numpy as np
from PIL import Image, PngImagePlugin

from ..ops.image import resize, resize_labels
from ..structures import IGNORE
from .colours import class_colours

SIGNATURE = "a2gnn inspect"
_SIDE, _COLUMNS, _TITLE, _GAP = 440, 4, 26, 6
_RED, _FONT = (255, 40, 40), cv2.FONT_HERSHEY_SIMPLEX


def draw_stages(arrays: Mapping[str, np.ndarray], classes: Sequence[str]) -> bytes:
    """A PNG, from what ``PseudoLabeler.inspect`` returns."""
    colours = np.full((IGNORE + 1, 3), 255, np.uint8)
    colours[: len(classes)] = class_colours(len(classes), Counter(arrays["classes"].tolist()))
    panels = [_titled(*panel) for panel in _panels(arrays, colours)]
    rows = [np.hstack(panels[i : i + _COLUMNS]) for i in range(0, len(panels), _COLUMNS)]
    key, left = np.full((_TITLE, rows[0].shape[1], 3), 30, np.uint8), _GAP
    for label in arrays["classes"][1:].tolist():
        name = classes[label] if classes[label].isascii() else f"class {label}"  # the font's limit
        cv2.putText(key, name, (left, 18), _FONT, 0.55, colours[label].tolist(), 1, cv2.LINE_AA)
        left += cv2.getTextSize(name, _FONT, 0.55, 1)[0][0] + 20
    (info := PngImagePlugin.PngInfo()).add_text("Software", SIGNATURE)
    Image.fromarray(np.vstack([*rows, key])).save(buffer := io.BytesIO(), "PNG", pnginfo=info)
    return buffer.getvalue()


def _panels(
    arrays: Mapping[str, np.ndarray], colours: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    scale = _SIDE / max(arrays["image"].shape[:2])
    shape = [max(1, round(side * scale)) for side in arrays["image"].shape[:2]]
    photo, nothing = resize(arrays["image"], shape), np.full((*shape, 3), 60, np.uint8)

    def over(name: str) -> np.ndarray:
        return cv2.addWeighted(photo, 0.4, colours[resize_labels(arrays[name], shape)], 0.6, 0)

    labelled, marks = photo.copy(), arrays["marks"]
    for y, x in np.argwhere(marks != IGNORE)[:: (marks != IGNORE).sum() // 20_000 + 1]:
        cv2.circle(labelled, (int(x * scale), int(y * scale)), 2, colours[marks[y, x]].tolist(), -1)
    for box, label in zip(arrays["boxes"] * scale, arrays["box_labels"], strict=True):
        x0, y0, x1, y1 = map(round, box.tolist())
        cv2.rectangle(labelled, (x0, y0), (x1, y1), colours[label].tolist(), 2)
    yield "photo and labels", labelled
    yield "seeds", over("seeds")
    yield "sure seeds (white: not sure)", over("sure")
    if "edges" in arrays:
        strength = resize_labels(arrays["edge_strength"], shape)
        grey = (255 * strength / max(strength.max(), 1e-6)).astype(np.uint8)
        yield "strength of the edges", np.dstack([grey] * 3)
    else:
        yield "no graph", nothing
    if "answer" in arrays:
        picked, dropped = photo // 2, over("sure")
        for x, y, box in arrays["points"].tolist():
            colour = colours[arrays["box_labels"][int(box)]].tolist()
            cv2.circle(picked, (int(x * scale), int(y * scale)), 3, colour, -1, cv2.LINE_AA)
        dropped[resize_labels(arrays["dropped"], shape)] = _RED
        yield f"multi-point loss: {len(arrays['points'])} points", picked
        yield f"the check: {arrays['dropped'].sum()} seeds dropped (red)", dropped
        yield "A2GNN's answer", over("answer")
    else:
        yield from [("A2GNN was not fitted to this image", nothing)] * 3
    yield "final mask", over("mask")


def _titled(title: str, panel: np.ndarray) -> np.ndarray:
    framed = np.full((len(panel) + _TITLE, max(panel.shape[1], 340) + _GAP, 3), 30, np.uint8)
    framed[_TITLE:, : panel.shape[1]] = panel
    cv2.putText(framed, title, (_GAP, 18), _FONT, 0.5, (255, 255, 255), 1, cv2.LINE_AA)
    return framed
