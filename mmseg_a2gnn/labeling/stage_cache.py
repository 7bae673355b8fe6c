"""Seeds and backbone maps are needed twice: to train the affinity CNN, and to label.

The cache saves the second time. What it returns has the same bytes as what it was given.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..models.a2gnn.affinity.builder import AffinityGraph
from ..models.a2gnn.affinity.training import MOST_WINDOWS
from ..ops.mask_overlap import class_probabilities
from ..structures import BoxSeeds, InstanceSeeds, Scene, Seeds
from ..utils.devices import device_of

_KINDS: tuple[type[Seeds], ...] = Seeds, BoxSeeds, InstanceSeeds
Fields = dict[str, Any]


class StageCache:
    """Keeps on disk the results for the images in ``ids``, or for the first of them that fit.

    The seeds have about ``room`` bytes, and so have the maps, and those of windows.
    ``StageCache()`` keeps nothing.
    """

    def __init__(
        self,
        folder: Path = Path(),
        ids: Sequence[str] = (),
        room: int = 2**30,
        levels_folder: Path | None = None,
    ) -> None:
        """With a ``levels_folder``, for the maps, the cache lasts: later runs will read it."""
        self.folders = dict(seeds=folder, levels=levels_folder or folder)
        self.room, self.lasts = room, bool(levels_folder)
        self.places = {name: place for place, name in enumerate(ids, 1)}

    def seeds(self, compute: Callable[[Scene], Seeds], scene: Scene) -> Seeds:
        """``compute(scene)``."""
        if not (stored := self._read(scene, "seeds")):
            self.keep_seeds(scene, seeds := compute(scene))
            return seeds
        masks, fields = stored
        if "probs" not in fields:
            fields["probs"] = class_probabilities(scene, masks)
        fields.setdefault("affinity_labels", fields["labels"])
        if (kind := _KINDS[int(fields.pop("kind"))]) is not Seeds:
            fields["box_masks"] = masks
        return kind(**fields)

    def keep_seeds(self, scene: Scene, seeds: Seeds) -> None:
        """Offer what ``compute`` would give for this scene."""
        if scene.id not in self.places or type(seeds) not in _KINDS:
            return
        fields = {name: value for name, value in vars(seeds).items() if value is not None}
        masks = fields.pop("box_masks", [])
        # What follows from the rest is left out, so that more images fit.
        if masks and np.array_equal(seeds.probs, class_probabilities(scene, masks)):
            del fields["probs"]
        if seeds.affinity_labels is seeds.labels:
            del fields["affinity_labels"]
        self._write(scene, "seeds", masks, dict(fields, kind=np.array(_KINDS.index(type(seeds)))))

    def levels(self, graph: AffinityGraph, scene: Scene, keep: bool = True) -> list[Tensor]:
        """``graph.levels(scene)``, for an image or a window of it."""
        if stored := self._read(scene, "levels"):
            device = device_of(graph)
            return [torch.from_numpy(level).to(device).permute(0, 3, 1, 2) for level in stored[0]]
        levels = graph.levels(scene)
        if keep and scene.id in self.places and not graph.crop_size:  # the backbone may be learning
            self._write(scene, "levels", [m.permute(0, 2, 3, 1).cpu().numpy() for m in levels], {})
        return levels

    def _path(self, scene: Scene, stage: str) -> Path:
        return self.folders[stage] / ".".join(
            map(str, (self.places[scene.id], *scene.window, stage, "npz"))
        )

    def _read(self, scene: Scene, stage: str) -> tuple[list[np.ndarray], Fields] | None:
        if scene.id not in self.places or not self._path(scene, stage).exists():
            return None
        with np.load(self._path(scene, stage)) as stored:
            fields = dict(stored)
        count = sum(name.startswith("arr_") for name in fields)
        return [fields.pop(f"arr_{i}") for i in range(count)], fields

    def _write(self, scene: Scene, stage: str, arrays: list[np.ndarray], fields: Fields) -> None:
        size = sum(np.asarray(array).nbytes for array in (*arrays, *fields.values()))
        count = max(MOST_WINDOWS, 2 * len(self.places)) if scene.window else self.places[scene.id]
        if count * size <= self.room:
            (path := self._path(scene, stage)).parent.mkdir(parents=True, exist_ok=True)
            np.savez(partial := path.with_suffix(f".{os.getpid()}.npz"), *arrays, **fields)
            partial.replace(path)
