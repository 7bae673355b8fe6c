"""A²GNN for seeds that already cover the whole image: its answer is blended with them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import torch
from mmengine.registry import TASK_UTILS
from torch import Tensor

from ...ops.image import best_class, blend, renormalise, sure_labels
from ...ops.mask_overlap import clip_to_boxes
from ...ops.neighbours import neighbour_sum
from ...structures import IGNORE, Scene, Seeds
from ...structures.boxes import box_trust
from . import losses
from .fitting import FitSettings, fit_network, predict_pixels
from .graph import Graph, cells_to_pixels, pixels_to_nodes

_EDGE_GAIN = 5
_KEPT = 0.2, 0.7  # shares of a class's pixels, between which A²GNN gains its say


@dataclass
class BlendSettings(FitSettings):
    """The recipe's keys for blending, beside those for the fit.

    Args:
        head_weight: The class head's share in the first blend.
        weight: A²GNN's share in the second.
        area_prior: A²GNN's loss weighs objects and background the same, which fattens small
            objects. From 0 to 1, how far the seeds' own odds of background are put back.
        outlines_only: A²GNN only tells objects from background. For seeds in which a rare class
            is seldom sure, and would be swallowed.
        threshold: The probability at which a pixel is sure.
        small_box: Both shares shrink in boxes with a side under this many pixels.
        robustness: None keeps the paper's loss on the seeds. With a number from 0 to 1, each class
            weighs the same, and in the second stage a seed that the network disbelieves counts for
            less: it is the exponent of Zhang and Sabuncu's generalised cross entropy.
        by_class: ``balance`` and ``area_prior`` count the seeds of each class, and not those of
            all objects together, so that a rare class holds its own. ``balance`` then applies
            with ``robustness`` too.
        guarded: On the whole image, A²GNN loses its say over a class most of whose pixels it would
            give to others.
    """

    head_weight: float = 0.5
    weight: float = 0.4
    area_prior: float = 0.0
    outlines_only: bool = False
    threshold: float = 0.9
    small_box: float = 100
    robustness: float | None = None
    by_class: bool = field(default=False, kw_only=True)
    guarded: bool = field(default=False, kw_only=True)

    def seed_loss(self, logits: Tensor, targets: Tensor, second_stage: bool) -> Tensor:
        if self.by_class:
            weights = targets / (targets.sum(0) + 1) ** self.balance
            return losses.weighted_errors(logits, weights, (self.robustness or 0) * second_stage)
        if self.robustness is None:
            return super().seed_loss(logits, targets, second_stage)
        return losses.robust_cross_entropy(logits, targets, self.robustness * second_stage)


@TASK_UTILS.register_module()
class BlendedA2GNN(BlendSettings):
    """Corrects the seeds' probabilities, where the paper's A²GNN replaces them.

    They are first blended with the graph's class head, which knows the whole data set. A²GNN is
    fitted to the sure pixels of that blend, and its answer is blended in too.
    """

    def __call__(self, scene: Scene, seeds: Seeds, graph: Graph) -> np.ndarray:
        return blend_scene(self, scene, seeds.probs, graph)


@TASK_UTILS.register_module()
class LabelSpreading(BlendSettings):
    """A baseline for ``BlendedA2GNN``, with its keys: the sure pixels spread along the edges."""

    def __call__(self, scene: Scene, seeds: Seeds, graph: Graph) -> np.ndarray:
        return blend_scene(self, scene, seeds.probs, graph, _spread)


def _fit(settings: BlendSettings, scene: Scene, labels: np.ndarray, graph: Graph) -> np.ndarray:
    fitted = predict_pixels(fit_network(settings, scene, labels, graph), scene, graph)
    if settings.by_class:
        sizes = np.bincount(labels.ravel(), minlength=len(fitted))[: len(fitted), None, None]
        fitted *= (sizes + 100) ** settings.area_prior
    else:
        fitted[0] *= background_odds(labels) ** settings.area_prior
    return fitted


def _spread(settings: BlendSettings, scene: Scene, labels: np.ndarray, graph: Graph) -> np.ndarray:
    planes = labels == np.arange(len(scene.classes))[:, None, None]
    values = seeds = pixels_to_nodes(planes.astype(np.float32), graph)
    weights = (_EDGE_GAIN * graph.edges).masked_fill(graph.edges == 0, -torch.inf).softmax(1)
    free = 1 - 0.5 * seeds.sum(1, keepdim=True)
    for _ in range(sum(settings.steps)):
        values = 0.5 * seeds + free * neighbour_sum(weights, values, graph.neighbours)
    return renormalise(cells_to_pixels(graph.to_cells(values), graph, scene).cpu().numpy() + 1e-4)


def blend_scene(
    settings: BlendSettings,
    scene: Scene,
    probs: np.ndarray,
    graph: Graph,
    propagate: Callable[[BlendSettings, Scene, np.ndarray, Graph], np.ndarray] = _fit,
) -> np.ndarray:
    """``(C, H, W)`` probabilities, blended with the class head's and then with A²GNN's."""
    trust = box_trust(scene.boxes, scene.shape, settings.small_box)
    if graph.class_logits is not None and settings.head_weight:
        head = cells_to_pixels(graph.class_logits, graph, scene).softmax(0).cpu().numpy()
        probs = blend(probs, head, settings.head_weight * trust)
        probs = clip_to_boxes(probs, scene.boxes, scene.box_labels)
    labels = seed_labels(scene, probs, settings.threshold)
    fitted = propagate(settings, scene, labels, graph) if settings.weight else probs
    if settings.guarded:
        trust = trust * _upheld(probs, fitted)
    if not settings.outlines_only:
        return blend(probs, renormalise(fitted), settings.weight * trust)
    sides = blend(_sides(probs), _sides(fitted), settings.weight * trust)
    return np.concatenate([sides[:1], sides[1:] * renormalise(probs[1:] + 1e-8)])


def _upheld(probs: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """``(H, W)`` float32, from 0 in an object class that ``fitted`` swallows, to 1."""
    before = best_class(probs).ravel()
    kept = np.bincount(before, before == best_class(fitted).ravel(), len(probs))
    trust = np.interp(kept / np.bincount(before, None, len(probs)).clip(1), _KEPT, (0, 1))
    trust[0] = 1
    return np.einsum("c,chw->hw", trust.astype(np.float32), probs)


def seed_labels(scene: Scene, probs: np.ndarray, threshold: float) -> np.ndarray:
    """``(H, W)`` uint8: the user's marks, and the sure pixels of ``(C, H, W)`` probabilities."""
    labels = np.where(scene.marks != IGNORE, scene.marks, sure_labels(probs, threshold))
    labels[scene.crowd & (labels == 0)] = IGNORE
    return labels


def background_odds(labels: np.ndarray) -> float:
    """The ratio of background to object pixels among ``(H, W)`` seed labels."""
    background, sure = np.count_nonzero(labels == 0), np.count_nonzero(labels != IGNORE)
    return (background + 100) / (sure - background + 100)


def _sides(scores: np.ndarray) -> np.ndarray:
    """``(C, H, W)`` to the ``(2, H, W)`` probabilities of background and of any object."""
    return renormalise(np.stack([scores[0], scores[1:].sum(0)]))
