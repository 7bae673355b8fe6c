"""Telling the user when the masks of a whole data set look doubtful."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..output.folder import OutputFolder
from ..output.records import Manifest
from ..output.states import is_marked_whole

LOW_SCORE, TOO_MANY = 0.6, 0.4
_ENOUGH_BOXES = 10  # to speak of one class among others
_ADVICE = (
    "Look at the first images in the report before you train on them. If they are wrong, check "
    "that each box is tight round one object. Then correct about ten images (`a2gnn export OUT "
    "--worst 10 --format labelme --to DIR`), or give masks with --masks, and label again: the "
    "others learn from them."
)
_ADVICE_AFTER_TEACHING = (
    "Look at the first images in the report before you train on them, and correct those that are "
    "still wrong."
)


def quality_warnings(folder: OutputFolder, manifest: Manifest) -> Iterator[str]:
    """Of the boxes whose masks we made. Weaker labels have no score that could be trusted so."""
    low: dict[str, list[bool]] = defaultdict(list)
    for entry in map(folder.entry, manifest["images"]):
        for box, instance in zip(entry["boxes"], entry["instances"], strict=False):
            if not (is_marked_whole(entry) or "state" in instance or instance.get("given")):
                low[manifest["classes"][box["label"]]].append(instance["score"] < LOW_SCORE)
    advice = _ADVICE_AFTER_TEACHING if manifest.get("taught") else _ADVICE
    every = [flag for flags in low.values() for flag in flags]
    if every and np.mean(every) > TOO_MANY:
        yield (
            f"The masks of this data set look doubtful: {sum(every)} of {len(every)} have a "
            f"confidence under {LOW_SCORE}. {advice}"
        )
    elif weak := [
        f"{name} ({sum(flags)} of {len(flags)})"
        for name, flags in low.items()
        if len(flags) >= _ENOUGH_BOXES and np.mean(flags) > TOO_MANY
    ]:
        yield (
            f"Some classes look doubtful, with many masks under a confidence of {LOW_SCORE}: "
            f"{', '.join(weak)}. {advice}"
        )
