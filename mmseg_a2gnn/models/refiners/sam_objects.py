"""SAM draws the object of each click. What the data set has taught says which mask is meant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # its parts load when first used
from mmengine.registry import TASK_UTILS

from ...ops.click_regions import click_owners, object_sides
from ...ops.image import best_class, blend, logistic, resize_labels, resize_maps
from ...structures import Instance, Scene, Seeds
from ...structures.boxes import Window, box_window
from ..sam2.offers import FACTS, facts_of, offers_for
from ..sam2.predictor import Embedding, logits_in_box
from ..sam2.regions import region_votes, regions_of, with_votes
from .sam_edges import SamEdges

_SUREST = 8  # as a logit
_CELL, _FAR = 2, 40  # pixels
_SEEN_SIDES = 40, 100  # pixels; the earlier stages are too coarse to outline a smaller object


@TASK_UTILS.register_module()
class SamObjects(SamEdges):
    """``SamEdges`` for clicks. SAM offers three masks for each, and they are mixed by their merits.

    Args:
        merits: The weight of each fact about a mask: SAM's own ``score``; how ``steady`` it is
            under another threshold; how much of the ``border`` it touches; whether it holds
            ``others``' clicks; and the ``purity`` of its class in it. ``cover`` and ``overlap``
            are its recall and its IoU against the object that the earlier stages see.
        fine_side: Stands for ``side`` in an image most of whose objects are small or thin.
        fine_below: They are so with a side under this many pixels, as the earlier stages see them.
        bias: Is added to SAM's logits, as it draws thin.
        doubt: The least probability that SAM's masks leave to any class.
        guess_weight: The earlier stages' share in the blend with those masks: on them, and far
            from them, where SAM may have left out a part.
        small_object: That share shrinks near objects with a side under this many pixels. Only
            regions of half that side or more go to SAM again, as boxes.
    """

    def __init__(
        self,
        merits: Mapping[str, float],
        fine_side: int = 1024,
        fine_below: float = 70,
        bias: float = 0.8,
        doubt: float = 0.02,
        guess_weight: tuple[float, float] = (0.45, 0.8),
        small_object: float = 60,
        **edges: Any,
    ) -> None:
        super().__init__(**edges)
        if unknown := set(merits) - set(FACTS):
            raise ValueError(f"merits has {min(unknown)!r}, and may have {', '.join(FACTS)}")
        self.merits, self.fine_side, self.fine_below = dict(merits), fine_side, fine_below
        self.bias, self.doubt = bias, doubt
        self.guess_weight, self.small_object = guess_weight, small_object

    def refine(self, scene: Scene, guess: Seeds) -> Seeds:
        """``guess`` with sharper ``probs``, and with ``owners``."""
        if not len(scene.clicks):
            return replace(guess, probs=self(scene.image, guess.probs))
        probs = guess.probs
        if self.crf:
            probs = 0.5 * (probs + self.crf(scene.image, probs))
        seen = _seen_objects(scene, probs)
        small = np.median(_CELL * object_sides(seen, len(scene.clicks))) < self.fine_below
        side = self.fine_side if small else self.side
        embedding = replace(self.encode(scene.original, side), shape=scene.shape)
        drawn, owners = _paint(scene, list(self._masks(scene, embedding, probs, seen)))
        gaps, sides = _nearest_objects(owners)
        trust = np.minimum(1, sides / max(self.small_object, 1e-6))
        share = np.interp(gaps, (0, _FAR), self.guess_weight).astype(np.float32)
        probs = blend(drawn + self.doubt, probs + self.doubt, share * np.sqrt(trust))
        if self.weight:
            regions = regions_of(best_class(probs), (self.small_object / 2) ** 2)
            votes = region_votes(self.sam, embedding, regions, len(probs))
            probs = with_votes(probs, self.weight * trust * votes)
        return replace(guess, probs=probs, owners=owners)

    def _masks(
        self, scene: Scene, embedding: Embedding, probs: np.ndarray, seen: np.ndarray
    ) -> Iterator[tuple[Window, np.ndarray]]:
        """For each click, a window of the scene and its object's float32 probabilities there."""
        grid = 4 * np.array(embedding.grid)
        labels, places = scene.clicks[:, 0], _click_places(scene)
        spots, coarse = (places * grid).astype(int), resize_maps(probs, grid.tolist())
        owners, counts = resize_labels(seen, grid.tolist()), np.zeros(grid, np.float32)
        sides = _CELL * np.sqrt(np.bincount(seen[seen >= 0], minlength=len(labels)))
        scale = (scene.shape / grid)[::-1]
        np.add.at(counts, tuple(spots.T), 1)
        points = (places * scene.shape)[:, ::-1]
        for index, offers in enumerate(offers_for(self.sam, embedding, points)):
            others, at = counts.copy(), offers.window
            others[tuple(spots[index])] -= 1
            facts = facts_of(offers, coarse[labels[index]][at], owners[at] == index, others[at])
            for name in "cover", "overlap":
                facts[name] *= np.interp(sides[index], _SEEN_SIDES, (0.1, 1))
            shares = scipy.special.softmax(sum(w * facts[name] for name, w in self.merits.items()))
            logits = np.tensordot(shares, offers.logits.clip(-_SUREST, _SUREST), 1) + self.bias
            near = np.tile(scale, 2) * Instance.at(at, logits > min(-4, logits.max() - 1)).corners
            window = box_window(near, scene.shape)
            span, shape = np.array(Instance.at(window).corners), probs[0][window].shape
            extent = np.tile(scale, 2) * Instance.at(at).corners
            yield window, logistic(logits_in_box(logits.astype(np.float32), extent, span, shape))


def _click_places(scene: Scene) -> np.ndarray:
    """``(N, 2)`` rows and columns of the clicked pixels' centres, as fractions of the image."""
    return (scene.clicks[:, 1:] + 0.5) / scene.original.shape[:2]


def _seen_objects(scene: Scene, probs: np.ndarray) -> np.ndarray:
    """``click_owners`` of the best class, in cells."""
    grid = -(-np.array(scene.shape) // _CELL)
    spots = (_click_places(scene) * grid).astype(int)
    likeliest = best_class(resize_maps(probs, grid.tolist()))
    likeliest[tuple(spots.T)] = scene.clicks[:, 0]
    return click_owners(likeliest, np.c_[scene.clicks[:, 0], spots])


def _nearest_objects(owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``(H, W)`` float32 each: the pixels to the nearest object, and the root of its area."""
    if not (owned := owners >= 0).any():
        return (np.full(owners.shape, np.inf, np.float32),) * 2
    gaps, nearest = scipy.ndimage.distance_transform_edt(~owned, return_indices=True)
    sides = np.sqrt(np.bincount(owners[owned]), dtype=np.float32)
    return gaps.astype(np.float32), sides[owners[tuple(nearest)]]


def _paint(scene: Scene, masks: list[tuple[Window, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """``(C, H, W)`` probabilities and ``Seeds.owners``, with smaller masks on top."""
    probs = np.zeros((len(scene.classes), *scene.shape), np.float32)
    probs[0], owners = 1, np.full(scene.shape, -1, np.int32)
    for index in np.argsort([-mask.sum() for _, mask in masks], kind="stable"):
        (rows, columns), mask = masks[index]
        probs[:, rows, columns] *= 1 - mask
        probs[scene.clicks[index, 0], rows, columns] += mask
        owners[rows, columns][mask > 0.5] = index
    return probs, owners
