"""Which images are most worth a person's time."""

from __future__ import annotations

from collections.abc import Sequence

from ..output.folder import OutputFolder


def choose_images(folder: OutputFolder, images: Sequence[str], count: int | None) -> list[str]:
    """``count`` of the ids in ``images``, or all with None, the most useful to correct first."""
    return sorted(images, key=lambda image: (folder.entry(image)["score"], image))[:count]
