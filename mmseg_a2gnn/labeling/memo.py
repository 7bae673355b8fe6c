"""Seeds are needed twice, to train the affinity CNN and to label. This saves the second time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..structures import IGNORE, Scene, Seeds


@dataclass
class SeedMemo:
    """Keeps the seeds of the images in ``ids`` on disk.

    A scene that is loaded for training gets its given masks in place of the seeds' guesses.
    """

    folder: Path
    ids: set[str]

    def __call__(self, seeder: Callable[[Scene], Seeds], scene: Scene) -> Seeds:
        seeds = self._recall(seeder, scene)
        return seeds if scene.known is None else _corrected(seeds, scene, scene.known)

    def _recall(self, seeder: Callable[[Scene], Seeds], scene: Scene) -> Seeds:
        path = self.folder / f"{scene.id}.npz"
        if path.exists():
            with np.load(path) as stored:
                fields = dict(stored)
            masks = [fields.pop(f"arr_{i}") for i in range(sum("arr_" in name for name in fields))]
            return Seeds(**fields, box_masks=masks or None)
        seeds = seeder(scene)
        if scene.id in self.ids:
            fields = {k: v for k, v in vars(seeds).items() if isinstance(v, np.ndarray | bool)}
            self.folder.mkdir(parents=True, exist_ok=True)
            np.savez(path, *(seeds.box_masks or []), **fields)
        return seeds


def _corrected(seeds: Seeds, scene: Scene, known: np.ndarray) -> Seeds:
    sure = known != IGNORE
    planes = known == np.arange(len(seeds.probs))[:, None, None]
    masks = [scene.known_boxes.get(i, mask) for i, mask in enumerate(seeds.box_masks or [])]
    return replace(
        seeds,
        probs=np.where(sure, planes, seeds.probs),
        labels=np.where(sure, known, seeds.labels),
        affinity_labels=np.where(sure, known, seeds.affinity_labels),
        box_masks=masks or None,
    )
