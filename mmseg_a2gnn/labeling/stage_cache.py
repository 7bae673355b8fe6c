"""Seeds and backbone maps are needed twice, to train the affinity CNN and to label.

This saves the second time. What comes back has the same bytes as what would be worked out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from ..models.a2gnn.affinity.builder import AffinityGraph
from ..models.seeds.base import Seeder
from ..structures import IGNORE, Scene, Seeds
from ..utils.devices import device_of


class Memo:
    """Keeps on disk what is worked out for the images in ``ids``, or for the first that fit.

    The seeds have about ``room`` bytes, and so have the maps.
    """

    def __init__(self, folder: Path, ids: Sequence[str], room: int = 2**30) -> None:
        self.folder, self.room = folder, room
        self.places = {name: place for place, name in enumerate(ids, 1)}

    def seeds(self, seeder: Seeder, scene: Scene) -> Seeds:
        """A scene that is loaded for training gets its given masks in place of the guesses."""
        if stored := self._read(scene, "seeds"):
            masks, fields = stored
            seeds = Seeds(**fields) if "probs" in fields else cast(Any, seeder).paint(scene, masks)
            seeds = replace(seeds, **fields, box_masks=masks or None)
        else:
            self.keep(seeder, scene, seeds := seeder(scene))
        return seeds if scene.known is None else _corrected(seeds, scene, scene.known)

    def keep(self, seeder: Seeder, scene: Scene, seeds: Seeds) -> None:
        """``seeds`` are what ``seeder(scene)`` gives."""
        fields = {k: v for k, v in vars(seeds).items() if isinstance(v, np.ndarray | bool)}
        if seeds.by_box and hasattr(seeder, "paint"):  # its box masks are far smaller
            fields = {k: v for k, v in fields.items() if k == "steadiness"}
        self._write(scene, "seeds", seeds.box_masks or [], fields)

    def levels(self, graph: AffinityGraph, scene: Scene) -> list[Tensor]:
        """``graph.levels(scene)``."""
        if stored := self._read(scene, "levels"):
            device = device_of(graph)
            return [torch.from_numpy(level).to(device).permute(0, 3, 1, 2) for level in stored[0]]
        levels = graph.levels(scene)
        if scene.id in self.places and not graph.crop_size:  # or else the backbone may be learning
            self._write(scene, "levels", [m.permute(0, 2, 3, 1).cpu().numpy() for m in levels], {})
        return levels

    def _read(self, scene: Scene, kind: str) -> tuple[list[np.ndarray], dict[str, Any]] | None:
        if not (path := self.folder / f"{scene.id}.{kind}.npz").exists():
            return None
        with np.load(path) as stored:
            fields = dict(stored)
        count = sum(name.startswith("arr_") for name in fields)
        return [fields.pop(f"arr_{i}") for i in range(count)], fields

    def _write(
        self, scene: Scene, kind: str, arrays: Sequence[np.ndarray], fields: Mapping[str, Any]
    ) -> None:
        size = sum(np.asarray(array).nbytes for array in (*arrays, *fields.values()))
        if scene.id in self.places and self.places[scene.id] * size <= self.room:
            self.folder.mkdir(parents=True, exist_ok=True)
            np.savez(self.folder / f"{scene.id}.{kind}.npz", *arrays, **fields)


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
