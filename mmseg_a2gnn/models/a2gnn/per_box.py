"""A²GNN that refines each box's own mask."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from mmengine.registry import TASK_UTILS
from torch import Tensor

from ...ops.image import log_odds, logistic, resize, sure_labels
from ...ops.mask_overlap import class_probabilities
from ...structures import IGNORE, Scene, Seeds
from ...structures.boxes import areas
from .blended import BlendedA2GNN
from .graph import Graph, sample_box

_LEAST_TRUST = 0.3
# Each pair is where trust starts, and where it is whole.
_SOLID = 0.1, 0.2  # the share of its box that a mask fills
_HEAD_AGREES, _AGREES = (0.15, 0.4), (0.3, 0.6)  # an answer's IoU with the mask
_SUREST = 7  # as a logit


@TASK_UTILS.register_module()
@dataclass
class BoxA2GNN(BlendedA2GNN):
    """Fits A²GNN to the whole image, and has it answer on a finer graph of each box.

    The fit sees all the background there is, and the answer is as fine as the masks it corrects.
    Seeds that have no mask for each box are treated as ``BlendedA2GNN`` treats them.
    """

    robustness: float | None = 0.0

    def refine(self, scene: Scene, seeds: Seeds, connect: Callable[[], Graph]) -> Seeds:
        """``seeds``, which have ``box_masks``, with better ones."""
        trust = self._trust(scene, seeds)
        masks = list(seeds.box_masks or [])
        if not trust:
            return _with_masks(scene, seeds, masks)
        graph = connect()
        if graph.class_logits is not None and self.head_weight:
            for index, share in trust.items():
                answer = self._resample(graph.class_logits, graph, scene, index)
                masks[index] = _blend(masks[index], answer, self.head_weight * share, _HEAD_AGREES)
        if self.weight:
            answers = self._answers(scene, _with_masks(scene, seeds, masks), graph, list(trust))
            for index, share in trust.items():
                masks[index] = _blend(masks[index], answers[index], self.weight * share, _AGREES)
        return _with_masks(scene, seeds, masks)

    def _trust(self, scene: Scene, seeds: Seeds) -> dict[int, float]:
        """From 0 to 1 for each box that is worth refining: a graph blurs small and thin objects."""
        large = (areas(scene.boxes) ** 0.5 / max(self.small_box, 1e-6)).clip(max=1)
        trust = large * np.interp([mask.mean() for mask in seeds.box_masks or []], _SOLID, (0, 1))
        return {index: t for index, t in enumerate(trust.tolist()) if t >= _LEAST_TRUST}

    def _answers(
        self, scene: Scene, seeds: Seeds, graph: Graph, boxes: list[int]
    ) -> dict[int, np.ndarray]:
        labels = np.where(
            scene.marks != IGNORE, scene.marks, sure_labels(seeds.probs, self.threshold)
        )
        labels[scene.crowd & (labels == 0)] = IGNORE
        network = self.fitted(scene, replace(seeds, labels=labels), graph)
        lean = float(np.log(self.background_odds(labels)))
        if not graph.zoom:
            logits = network(graph)[0]
            return {i: self._resample(logits, graph, scene, i) - lean for i in boxes}
        return {
            i: self._odds(network(fine)[0], fine.shape, scene.box_labels[i]) - lean
            for i, fine in zip(boxes, map(graph.zoom, boxes), strict=True)
        }

    def _resample(self, logits: Tensor, graph: Graph, scene: Scene, index: int) -> np.ndarray:
        shape = 64, 64
        rows = sample_box(logits, graph, scene.boxes[index], shape)
        return self._odds(rows, shape, scene.box_labels[index])

    def _odds(self, logits: Tensor, shape: tuple[int, int], label: int) -> np.ndarray:
        """``(cells, C)`` to the ``shape`` log odds of one class against the rest."""
        own, rest = logits[:, label], torch.cat([logits[:, :label], logits[:, label + 1 :]], 1)
        if self.outlines_only:
            own, rest = logits[:, 1:].logsumexp(1), logits[:, :1]
        return (own - rest.logsumexp(1)).clamp(-_SUREST, _SUREST).view(shape).cpu().numpy()


def _blend(
    mask: np.ndarray, answer: np.ndarray, share: float, agreement: tuple[float, float]
) -> np.ndarray:
    """``mask``, with its logits moved a ``share`` of the way to those of ``answer``.

    An answer that hardly overlaps the mask has not found the object, and is heard less.
    """
    logits, answer = log_odds(mask), resize(answer, mask.shape)
    ours, theirs = logits > 0, answer > 0
    overlap = np.count_nonzero(ours & theirs) / (np.count_nonzero(ours | theirs) or 1)
    share *= float(np.interp(overlap, agreement, (0, 1)))
    return logistic(logits + share * (answer - logits))


def _with_masks(scene: Scene, seeds: Seeds, masks: list[np.ndarray]) -> Seeds:
    probs = class_probabilities(scene.boxes, scene.box_labels, masks, seeds.probs.shape)
    return replace(seeds, probs=probs, box_masks=masks, by_box=True)
