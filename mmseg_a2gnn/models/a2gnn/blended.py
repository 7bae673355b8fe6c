"""A²GNN for seeds that already cover the whole image."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from mmengine.registry import TASK_UTILS
from torch import Tensor

from ...ops.image import blend, renormalise, sure_labels
from ...ops.mask_overlap import clip_to_boxes
from ...structures import IGNORE, Scene, Seeds
from ...structures.boxes import box_trust
from . import losses
from .graph import Graph, cells_to_pixels
from .paper import A2GNN


@TASK_UTILS.register_module()
@dataclass
class BlendedA2GNN(A2GNN):
    """Corrects the seeds' probabilities, where the paper's A²GNN replaces them.

    They are first blended with the graph's class head, which knows the whole data set. A²GNN is
    fitted to the sure pixels of that blend, and its answer is blended in too.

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
    """

    head_weight: float = 0.5
    weight: float = 0.4
    area_prior: float = 0.0
    outlines_only: bool = False
    threshold: float = 0.9
    small_box: float = 100
    robustness: float | None = None

    def __call__(self, scene: Scene, seeds: Seeds, graph: Graph) -> np.ndarray:
        trust, probs = box_trust(scene.boxes, scene.shape, self.small_box), seeds.probs
        if graph.class_logits is not None and self.head_weight:
            head = cells_to_pixels(graph.class_logits, graph, scene).softmax(0).cpu().numpy()
            probs = blend(probs, head, self.head_weight * trust)
            probs = clip_to_boxes(probs, scene.boxes, scene.box_labels)
        labels = np.where(scene.marks != IGNORE, scene.marks, sure_labels(probs, self.threshold))
        labels[scene.crowd & (labels == 0)] = IGNORE
        fitted = super().__call__(scene, replace(seeds, labels=labels), graph)
        fitted[0] *= self.background_odds(labels)
        if not self.outlines_only:
            return blend(probs, renormalise(fitted), self.weight * trust)
        sides = blend(_sides(probs), _sides(fitted), self.weight * trust)
        return np.concatenate([sides[:1], sides[1:] * renormalise(probs[1:] + 1e-8)])

    def seed_loss(self, logits: Tensor, targets: Tensor, second_stage: bool) -> Tensor:
        if self.robustness is None:
            return super().seed_loss(logits, targets, second_stage)
        return losses.robust_cross_entropy(logits, targets, self.robustness * second_stage)

    def background_odds(self, labels: np.ndarray) -> float:
        """What ``area_prior`` multiplies A²GNN's background by, for ``(H, W)`` sure labels."""
        background, sure = np.count_nonzero(labels == 0), np.count_nonzero(labels != IGNORE)
        return ((background + 100) / (sure - background + 100)) ** self.area_prior


def _sides(scores: np.ndarray) -> np.ndarray:
    """``(C, H, W)`` to the ``(2, H, W)`` probabilities of background and of any object."""
    return renormalise(np.stack([scores[0], scores[1:].sum(0)]))
