"""Seeds, graph, propagation, CRF and instances, as a recipe chooses them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from mmengine.registry import MODELS, TASK_UTILS
from torch import Tensor, nn

from ..models.a2gnn.affinity.cnn import AffinityCNN
from ..models.a2gnn.affinity.training import fit_affinity
from ..models.a2gnn.graph import Graph
from ..models.backbones.base import BackboneModel
from ..models.refiners.instances import CocoInstanceConverter
from ..models.seeds.head.cells import CELL
from ..models.seeds.head.seeder import HeadSeeds
from ..models.training.trainer import Trainer
from ..ops.image import best_class
from ..ops.mask_overlap import with_probs
from ..seeds import base as own_seeds
from ..structures import IGNORE, BoxSeeds, Instance, InstanceSeeds, PseudoLabel, Scene, Seeds
from ..utils.devices import default_modes, seeded
from ..utils.errors import InputError
from .click_objects import clicked_objects
from .confidence import image_score, instance_scores
from .postprocess import box_guesses, full_size_mask, mark_unknown, sharpen
from .recipes import Recipe
from .registries import buildable
from .scenes import with_given_masks
from .stage_cache import StageCache

_LIGHT = 20_000_000  # weights
PARTS = dict(
    seeds=MODELS, graph=MODELS, propagation=TASK_UTILS, crf=TASK_UTILS, instances=TASK_UTILS
)


def build_part(recipe: Recipe, key: str, seed: int) -> Any:
    """One of ``PARTS``, or None if the recipe leaves it out."""
    if recipe[key] is None:
        return None
    try:
        config = buildable(recipe[key], key)
        with default_modes(), seeded(seed, key):
            return PARTS[key].build(config)
    except InputError:
        raise
    except (TypeError, KeyError, ValueError) as error:
        raise InputError(f"The recipe's `{key}` cannot be built: {error}") from error


class Pipeline:
    """Every part is built here, so a fault in the recipe shows before any work."""

    def __init__(self, recipe: Recipe, device: torch.device, seed: int, amp: bool) -> None:
        self.recipe, self.device, self.seed, self.amp = recipe, device, seed, amp
        self.max_side = recipe["max_side"]
        self.cache = StageCache()
        self.seeds = self._build("seeds")
        self.propagation = self._build("propagation")
        self.graph: Any = self._build("graph") if self.propagation else None
        self.crf = self._build("crf")
        self.instances: CocoInstanceConverter | None = self._build("instances")
        if self.seeds is None or (self.propagation and self.graph is None):
            raise InputError("A recipe needs `seeds`, and a `graph` unless `propagation` is None.")
        self._shares_maps = isinstance(self.seeds, HeadSeeds) and self._has_one_backbone()
        if self._shares_maps:
            self.seeds.maps_of = self._levels
        weights = (p.numel() for part, _ in self.learners().values() for p in part.parameters())
        #: Its operations are so short that threads would mostly wait for each other.
        self.is_light = sum(weights) < _LIGHT

    def _has_one_backbone(self) -> bool:
        """Whether the graph, if any, can use the seeds' maps, so that an image is encoded once."""
        model = getattr(self.graph, "model", None)
        return not self.graph or (
            isinstance(model, AffinityCNN)
            and self.recipe["graph"]["model"].get("backbone") == self.recipe["seeds"]["backbone"]
            and (model.frozen, model.pretrained, model.stride) == (True, False, CELL)
            and model.channels == self.seeds.channels
            and not hasattr(model.backbone, "size_divisor")
        )

    def _build(self, key: str) -> Any:
        part = build_part(self.recipe, key, self.seed)
        if isinstance(part, nn.Module):
            for module in part.to(self.device).eval().modules():
                if isinstance(module, BackboneModel):
                    module.amp = self.amp
        return part

    def learners(self) -> dict[str, tuple[nn.Module, Callable[[Trainer], None]]]:
        """The stages that learn from a data set, in order, each with what trains it."""
        learners = {"seeds": (self.seeds, self.seeds.fit)}
        if self.graph:
            fit = partial(fit_affinity, self.graph, self._training_seeds, self._levels)
            learners["graph"] = self.graph, fit
        return learners

    @torch.no_grad()
    def seed_scene(self, scene: Scene) -> Seeds:
        return self.cache.seeds(self._compute_seeds, scene)

    def _compute_seeds(self, scene: Scene) -> Seeds:
        seeds = self.seeds(scene)
        return seeds.typed() if isinstance(seeds, own_seeds.Seeds) else seeds

    def _training_seeds(self, scene: Scene) -> Seeds:
        # Labelling reuses the cached seeds, so they are made without the given masks.
        return with_given_masks(scene, self.seed_scene(replace(scene, known=None, known_boxes={})))

    def _levels(self, scene: Scene, keep: bool = True) -> list[Tensor]:
        if not self._shares_maps:
            return self.cache.levels(self.graph, scene, keep)
        scene.levels = scene.levels or self.cache.levels(self.seeds, scene, keep)
        return scene.levels

    @torch.no_grad()
    def __call__(self, scene: Scene) -> PseudoLabel:
        seeds = self.first_guess(scene)
        refined = self._propagate(scene, seeds)
        mask = full_size_mask(scene, sharp := self._sharpen(scene, refined))
        last = refined if sharp.owners is None else sharp  # a CRF is too sure to be scored by
        instances = self._instances(scene, seeds, refined, mask)
        by_clicks = self.instances and self.recipe["supervision"] == "point"
        clicked = clicked_objects(scene, last, mask) if by_clicks else []
        score = image_score(scene, last, mask, instances or clicked)
        mark_unknown(scene, last, mask, self.recipe["ignore_below"])
        stages = self._stages(scene, seeds, refined)
        changed = _changed_boxes(seeds, refined)
        return PseudoLabel(mask, instances, score, stages, changed, clicked=clicked)

    def first_guess(self, scene: Scene) -> Seeds:
        if len(scene.classes) > 1:
            return self.seed_scene(scene)
        nothing = np.zeros(scene.shape, np.uint8)
        return Seeds(np.ones((1, *scene.shape), np.float32), nothing, nothing)

    def _propagate(self, scene: Scene, seeds: Seeds) -> Seeds:
        if not self.graph or len(scene.classes) == 1:
            return seeds
        with seeded(self.seed, "propagation", device=self.device):
            if hasattr(self.propagation, "refine") and isinstance(seeds, BoxSeeds):
                return self.propagation.refine(scene, seeds, self._connect)
            return with_probs(scene, seeds, self.propagation(scene, seeds, self._connect(scene)))

    def _connect(self, scene: Scene) -> Graph:
        return self.graph(scene, self._levels(scene, self.cache.lasts))

    def _sharpen(self, scene: Scene, guess: Seeds) -> Seeds:
        if hasattr(self.crf, "refine"):
            return self.crf.refine(scene, guess)
        switched_off = self.crf and self.recipe["crf"].get("iterations") == 0
        if not self.crf or (switched_off and isinstance(guess, InstanceSeeds)):
            return guess
        return sharpen(self.crf, scene, guess, self.recipe["small_box"])

    def _instances(
        self, scene: Scene, seeds: Seeds, refined: Seeds, mask: np.ndarray
    ) -> list[dict[str, Any]]:
        """May add to ``mask``: no box goes without pixels."""
        if not (self.instances and len(scene.boxes)):
            return []
        labels, guesses = scene.classes[scene.box_labels], box_guesses(scene, refined)
        pieces = self.instances.split(mask, scene.original_boxes, labels, guesses)
        scores = instance_scores(scene, seeds, guesses, [part for _, part in pieces])
        return [
            dict(Instance.at(window, part).to_coco(mask.shape), score=score)
            for (window, part), score in zip(pieces, scores, strict=True)
        ]

    def _stages(self, scene: Scene, seeds: Seeds, refined: Seeds) -> dict[str, np.ndarray]:
        stages = dict(seeds=seeds, propagation=refined) if self.graph else dict(seeds=seeds)
        labels = scene.classes.astype(np.uint8)
        masks = {name: labels[best_class(guess.probs)] for name, guess in stages.items()}
        if seeds.cams is not None:  # the paper's seeds are sparse, so their best class says little
            lookup = np.pad(labels, (0, IGNORE + 1 - len(labels)), constant_values=IGNORE)
            masks["sure"] = lookup[seeds.labels]
        return masks


def _changed_boxes(before: Seeds, after: Seeds) -> list[int]:
    if not (isinstance(before, BoxSeeds) and isinstance(after, BoxSeeds)):
        return []
    pairs = enumerate(zip(before.box_masks, after.box_masks, strict=True))
    return [index for index, (old, new) in pairs if new is not old]
