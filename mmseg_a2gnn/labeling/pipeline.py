"""Seeds, graph, propagation, CRF and instances, as a recipe chooses them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from mmengine.registry import MODELS, TASK_UTILS, Registry
from torch import nn

from .. import parts  # noqa: F401  (registers what recipes name)
from ..affinity.training import fit_affinity
from ..backbones.trunk import BackboneModel
from ..errors import InputError
from ..ops.boxes import box_trust, box_window, clip_to_boxes
from ..ops.image import best_class, resize, resize_labels
from ..ops.rle import encode
from ..runtime import checkpoints
from ..runtime.compute import seeded
from ..runtime.files import digest, fingerprint
from ..runtime.training import Trainer
from ..structures import IGNORE, PseudoLabel, Scene, Seeds
from .confidence import expected_iou, instance_scores
from .finish import full_size_mask
from .memo import SeedMemo
from .recipes import Recipe

_CRF_MARGIN = 24  # pixels of context round the boxes


class Pipeline:
    """Every part is built here, so a fault in the recipe shows before any work."""

    def __init__(self, recipe: Recipe, device: torch.device, seed: int, amp: bool) -> None:
        self.recipe, self.device, self.seed, self.amp = recipe, device, seed, amp
        self.max_side = recipe["max_side"]
        self.memo: SeedMemo | None = None
        self.seeds = self._build(MODELS, "seeds")
        self.propagation = self._build(TASK_UTILS, "propagation")
        self.graph = self._build(MODELS, "graph") if self.propagation else None
        self.crf = self._build(TASK_UTILS, "crf")
        self.instances = self._build(TASK_UTILS, "instances")
        if self.seeds is None or (self.propagation and self.graph is None):
            raise InputError("A recipe needs `seeds`, and a `graph` unless `propagation` is None.")

    def _build(self, registry: Registry, key: str) -> Any:
        if self.recipe[key] is None:
            return None
        try:
            with seeded(self.seed, key):
                part = registry.build(self.recipe[key])
        except InputError:
            raise
        except (TypeError, KeyError, ValueError) as error:
            raise InputError(f"The recipe's `{key}` cannot be built: {error}") from error
        if isinstance(part, nn.Module):
            for module in part.to(self.device).eval().modules():
                if isinstance(module, BackboneModel):
                    module.amp = self.amp
        return part

    def learners(self) -> dict[str, tuple[nn.Module, Callable[[Trainer], None]]]:
        """The stages that learn from a data set, in order, each with what trains it."""
        learners = {"seeds": (self.seeds, self.seeds.fit)}
        if self.graph:
            learners["graph"] = self.graph, partial(fit_affinity, self.graph, self.seed_scene)
        return learners

    def stage_keys(self, trained_on: str, old_amp: bool = False) -> dict[str, str]:
        """For each learner, a fingerprint of all that its weights depend on.

        Precision is no part of it. ``old_amp`` gives the keys that 0.1.0 stored under ``--amp``.
        """
        keys, key = {}, fingerprint(trained_on, self.seed, self.max_side, old_amp)
        for name in self.learners():
            keys[name] = key = fingerprint(key, self.recipe[name], _file_digests(self.recipe[name]))
        return keys

    @torch.no_grad()
    def seed_scene(self, scene: Scene) -> Seeds:
        return self.memo(self.seeds, scene) if self.memo else self.seeds(scene)

    @torch.no_grad()
    def __call__(self, scene: Scene) -> PseudoLabel:
        if len(scene.classes) == 1:
            nothing = np.zeros(scene.shape, np.uint8)
            seeds = Seeds(np.ones((1, *scene.shape), np.float32), nothing, nothing)
        else:
            seeds = self.seed_scene(scene)
        stages = {"seeds": (probs := seeds.probs)}
        if self.propagation and self.graph:
            if len(scene.classes) > 1:
                with seeded(self.seed, "propagation", device=self.device):
                    probs = self.propagation(scene, seeds, self.graph(scene))
            stages["propagation"] = probs = clip_to_boxes(probs, scene.boxes, scene.box_labels)

        mask = full_size_mask(scene, seeds, self._refine(scene, probs))
        instances = self._instances(scene, seeds, probs, mask) if self.instances else []
        small = resize_labels(mask, scene.shape)
        scores = [instance["score"] for instance in instances] or [
            expected_iou(small == label, plane)
            for label, plane in zip(scene.classes[1:], probs[1:], strict=True)
        ]
        if scene.crowd.any():
            mask[resize_labels(scene.crowd, mask.shape) & (mask == 0)] = IGNORE
        if threshold := self.recipe["ignore_below"]:
            doubtful = resize(probs.max(0), mask.shape) < threshold
            marks = scene.original_marks
            mask[doubtful if marks is None else doubtful & (marks == IGNORE)] = IGNORE
        labels = scene.classes.astype(np.uint8)
        stage_masks = {name: labels[best_class(p)] for name, p in stages.items()}
        return PseudoLabel(mask, instances, round(float(np.mean(scores or 1)), 4), stage_masks)

    def _refine(self, scene: Scene, probs: np.ndarray) -> np.ndarray:
        if not self.crf:
            return probs
        boxes = scene.boxes if len(scene.boxes) else np.array([[0, 0, *scene.shape[::-1]]])
        around = np.r_[boxes[:, :2].min(0) - _CRF_MARGIN, boxes[:, 2:].max(0) + _CRF_MARGIN]
        rows, columns = box_window(around, scene.shape)
        refined = probs.copy()
        part = refined[:, rows, columns]
        trust = box_trust(scene.boxes, scene.shape, self.recipe["small_box"])[rows, columns]
        part += trust * (self.crf(scene.image[rows, columns], part) - part)
        return clip_to_boxes(refined, scene.boxes, scene.box_labels)

    def _instances(
        self, scene: Scene, seeds: Seeds, probs: np.ndarray, mask: np.ndarray
    ) -> list[dict[str, Any]]:
        """May add to ``mask``: no box goes without pixels."""
        guesses = seeds.box_masks or [
            probs[label][box_window(box, scene.shape)]
            for box, label in zip(scene.boxes, scene.box_labels, strict=True)
        ]
        labels = scene.classes[scene.box_labels]
        pieces = self.instances.split(mask, scene.original_boxes, labels, guesses)
        masks = [part for _, part in pieces]
        scores = instance_scores(masks, guesses, seeds.steadiness, scene.boxes, scene.shape)
        return [
            dict(encode(part, window, mask.shape), score=score)
            for (window, part), score in zip(pieces, scores, strict=True)
        ]


def _file_digests(config: Any) -> list[str]:
    """Of the weights that a part's config names, so that a replaced file counts as a change."""
    found = []
    for key, value in config.items() if isinstance(config, dict) else ():
        if key in ("checkpoint", "pretrained") and value and checkpoints.locate(value).is_file():
            found.append(digest(checkpoints.locate(value).read_bytes()))
        found += _file_digests(value)
    return found
