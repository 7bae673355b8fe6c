"""All that serves folders and exports of earlier releases: data, and pure functions."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ..data.images.stretching import MAX, ROBUST
from ..ops.polygons import Polygon, rings_of
from ..structures import Box, GivenObject, Instance
from ..structures.boxes import box_window, corners
from ..utils.files import fingerprint
from .records import Manifest

#: Fingerprints of the released default recipes that have been replaced since.
_EARLIER_DEFAULTS = {
    "0e626e0507506ce24a7392aeea4f2b37",  # 0.1.0: box
    "0ffe73d32d43ddf82ea61ef067019bff",  # 0.1.0: scribble
    "399c7518b9443f75876dee23c57db802",  # 0.1.0: point
    "e57e9a308347c8840f8bacc4c172d210",  # 0.1.0: tag
}
#: What stands in a stage's key where 0.1.0 put ``--amp``: today's value first.
AMP_MARKS = (False, True)
_LIKE_A_STAGE = 0.92  # IoU; the steps after the last stored stage seldom change more


def is_earlier_default(recipe: Mapping[str, Any]) -> bool:
    return fingerprint(recipe) in _EARLIER_DEFAULTS


def stable_form(
    config: Any, defaults_of: Callable[[str], dict[str, Any]], kind: str = "recipe"
) -> Any:
    """A recipe as a release would have written one that does the same, for fingerprints.

    ``released_defaults.json`` has each part's arguments with their first defaults. An argument
    that came later is listed as ``+NAME``, with the value that does what was done before. At that
    value it is left out, so it relabels nothing. A default that has changed is spelled out, so it
    keeps nothing stale. ``defaults_of`` gives a part's defaults of today.
    """
    if isinstance(config, list | tuple):
        return [stable_form(item, defaults_of, "") for item in config]
    if not isinstance(config, Mapping):
        return config
    kind = config.get("type", "Schedule" if "epochs" in config else kind)
    form = dict(config)
    if (released := _released_defaults().get(kind)) is not None:
        today = json.loads(json.dumps(defaults_of(kind), default=str))
        for key, value in (today | form).items():
            plain = json.loads(json.dumps(value, default=str))
            if key in released or key == "type":
                if key not in form and plain != released[key]:
                    form[key] = value
            elif plain == released.get(f"+{key}", today.get(key, ...)):
                form.pop(key, None)
            else:
                form[key] = value
    return {key: stable_form(value, defaults_of, "") for key, value in form.items()}


@cache
def _released_defaults() -> dict[Any, dict[str, Any]]:
    return json.loads(Path(__file__).with_name("released_defaults.json").read_bytes())


def stretch_of(manifest: Manifest | None) -> str:
    """The rule for a folder's deep images. Up to 0.2 there was one, which no manifest names."""
    return manifest.get("stretch", MAX) if manifest else ROBUST


def unlike_the_stage(
    given: GivenObject, boxes: Sequence[Box], stage: np.ndarray, mask: np.ndarray
) -> bool:
    """0.1.0 did not keep what a correction replaced, but the last stage's mask is close to that."""
    window = (
        np.s_[:, :] if given.box is None else box_window(corners([boxes[given.box]])[0], mask.shape)
    )
    now, before = (Instance.of(labels[window] == given.label) for labels in (mask, stage))
    return now.iou(before) < _LIKE_A_STAGE


def trace_as_0_1(region: Instance) -> list[Polygon]:
    """The polygons that 0.1 exported, by which import knows their untouched objects.

    They lack the vertices that it added to a dot or a line, which filled no further pixel.
    """
    polygons = []
    for piece in rings_of(region):
        outer, *holes = (
            cv2.approxPolyDP(ring, 0.7 if len(ring) > 16 else 0, True)[:, 0].astype(float)
            for ring in piece
        )
        for hole in holes:
            gaps = np.linalg.norm(outer[:, None] - hole, axis=2)
            i, j = np.unravel_index(gaps.argmin(), gaps.shape)
            outer = np.concatenate([outer[: i + 1], hole[j:], hole[: j + 1], outer[i:]])
        polygons.append(outer)
    return polygons
