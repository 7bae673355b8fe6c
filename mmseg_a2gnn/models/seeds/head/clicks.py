"""Seeds from clicks: SAM offers three masks for each, and the data set says which is meant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # its parts load when first used
from mmengine.registry import MODELS

from ....ops.image import best_class, blend, logistic, pad_to, resize_maps
from ....structures import Instance, Scene, Seeds
from ....structures.boxes import box_window
from ....utils.devices import device_of
from ...sam2.predictor import logits_in_box
from ...sam2.regions import region_votes, regions_of, with_votes
from ...sam2.windows import input_shape
from ...training.example_cache import Example
from .cells import FINE_CELL, padded_shape, to_pixels
from .offers import FACTS, ask_sam, each_offer, embedding_in, evidence, stored_embedding
from .seeder import HeadSeeds


@MODELS.register_module()
class ClickSeeds(HeadSeeds):
    """The head learns from the chosen masks, and helps to choose again. Other keys are its own.

    Args:
        sam: The config of a ``SAM2``.
        weights: Of each fact about a mask, in the choice: SAM's ``score``; its ``size``; whether it
            holds ``others``' clicks; how ``steady`` it is under another threshold; and the
            ``purity`` and ``cover`` of its class in it, by the head.
        side: SAM sees the image with about this many pixels squared.
        crowded_side: Stands for ``side`` in a crowded image.
        crowd: An image with this many clicks is crowded.
        bias: Is added to SAM's logits, as it draws thin.
        head_weight: The head's share in the seeds.
        small_object: That share shrinks near objects with a side under this many pixels.
        edges_weight: Large regions of that blend go to SAM again, as boxes. This multiplies its
            logits.
    """

    def __init__(
        self,
        sam: dict[str, Any],
        weights: Mapping[str, float],
        side: int = 560,
        crowded_side: int = 768,
        crowd: int = 8,
        bias: float = 0.5,
        head_weight: float = 0.5,
        small_object: float = 100,
        edges_weight: float = 1.5,
        **head: Any,
    ) -> None:
        super().__init__(**head)
        if unknown := set(weights) - set(FACTS):
            raise ValueError(f"weights has {min(unknown)!r}, and may have {', '.join(FACTS)}")
        self.sam, self.weights = MODELS.build(sam), dict(weights)
        self.side, self.crowded_side, self.crowd = side, crowded_side, crowd
        self.edges_weight = edges_weight
        self.bias, self.head_weight, self.small_object = bias, head_weight, small_object

    def example(self, scene: Scene) -> dict[str, np.ndarray]:
        example = super().example(scene) | dict(shape=np.array(scene.shape))
        if not len(scene.clicks):
            return example
        side = self.crowded_side if len(scene.clicks) >= self.crowd else self.side
        shape = input_shape(np.array(scene.original.shape[:2], float), side**2)
        embedding = self.sam.encode(scene.original, shape)
        return example | stored_embedding(embedding) | ask_sam(self.sam, embedding, scene)

    def seeds(self, scene: Scene, example: Example) -> Seeds:
        head = self.guess(example)
        if "offers" not in example:
            return self.as_seeds(scene, to_pixels(head, scene))
        probs, owners = self._paint(example, self._choose(example, head), scene.shape)
        trust = self._trust(owners)
        probs = blend(probs, to_pixels(head, scene), self.head_weight * trust)
        if self.edges_weight:
            regions = regions_of(best_class(probs), (self.small_object / 2) ** 2)
            embedding = embedding_in(example, scene.shape, device_of(self))
            votes = region_votes(self.sam, embedding, regions, len(probs))
            probs = with_votes(probs, self.edges_weight * trust * votes)
        return replace(self.as_seeds(scene, probs), owners=owners)

    def _trust(self, owners: np.ndarray) -> np.ndarray | float:
        """``(H, W)`` in [0, 1], by the size of the nearest object: the head's cells are coarse."""
        if not (owned := owners >= 0).any():
            return 1.0
        nearest = owners[tuple(scipy.ndimage.distance_transform_edt(~owned, None, False, True))]
        sides = np.sqrt(np.bincount(owners[owned]), dtype=np.float32)
        return np.minimum(1, sides / max(self.small_object, 1e-6))[nearest]

    def targets(self, example: Example, number: int) -> np.ndarray | None:
        guess = self.guess(example) if number else self.first_guess(example)
        if "offers" not in example:
            return guess
        shape = -(-example["shape"] // FINE_CELL)
        probs = self._paint(example, self._choose(example, guess), shape.tolist())[0]
        grid = np.array(padded_shape(example["shape"].tolist())) // FINE_CELL
        return np.stack([pad_to(plane, grid.tolist()) for plane in probs])

    def _choose(self, example: Example, probs: np.ndarray) -> np.ndarray:
        """For each click, the index of its best offer. ``probs`` is as ``guess`` gives it."""
        rows, columns = -(-example["shape"] // FINE_CELL)
        grid = example["offer_grid"].tolist()
        facts = evidence(example, resize_maps(probs[:, :rows, :columns], grid))
        return np.sum([weight * facts[name] for name, weight in self.weights.items()], 0).argmax(1)

    def _paint(
        self, example: Example, choices: np.ndarray, shape: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """``(C, *shape)`` probabilities and ``Seeds.owners``, with smaller masks on top."""
        probs = np.zeros((len(example["classes"]), *shape), np.float32)
        probs[0], owners = 1, np.full(shape, -1, np.int32)
        scale, masks = np.tile((shape / example["offer_grid"])[::-1], 2), []
        for index, (window, offers) in enumerate(each_offer(example)):
            logits = offers[choices[index]] + self.bias
            masks.append((np.count_nonzero(logits > 0), index, window, logits))
        for _, index, window, logits in sorted(masks, key=lambda mask: -mask[0]):
            if not (near := Instance.at(window, logits > -4)).area:
                continue
            down, across = box_window(scale * near.corners, shape)
            box = np.array([across.start, down.start, across.stop, down.stop], float)
            part, extent = probs[:, down, across], scale * Instance.at(window).corners
            mask = logistic(logits_in_box(logits, extent, box, part.shape[1:]))
            part *= 1 - mask
            part[example["clicks"][index, 0]] += mask
            owners[down, across][mask > 0.5] = index
        return probs, owners
