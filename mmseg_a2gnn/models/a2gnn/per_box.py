"""A²GNN that refines each box's own mask."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import torch
from mmengine.registry import TASK_UTILS
from torch import Tensor

from ...ops.image import log_odds, logistic, resize
from ...ops.mask_overlap import class_probabilities, mask_iou, with_box_masks
from ...structures import BoxSeeds, InstanceSeeds, Scene, Seeds
from ...structures.boxes import areas, box_window
from ...utils.devices import seeded
from ...utils.workers import map_on_idle_workers
from .blended import BlendSettings, background_odds, blend_scene, seed_labels
from .fitting import fit_network
from .graph import Graph, sample_box
from .windows import SceneWindow, plan_windows

_LEAST_TRUST = 0.3
# Each pair is where trust starts, and where it is whole.
_SOLID = 0.1, 0.2  # the share of its box that a mask fills
_HEAD_AGREES, _AGREES = (0.15, 0.4), (0.3, 0.6)  # an answer's IoU with the mask
_SUREST = 7  # as a logit


@TASK_UTILS.register_module()
@dataclass
class BoxA2GNN(BlendSettings):
    """Fits A²GNN to the whole image, and has it answer on a finer graph of each box.

    The fit sees all the background there is, and the answer is as fine as the masks it corrects.
    Sizes count at the image's full resolution. Boxes that are lost when a large image is shrunk
    get their graphs from windows of it. Seeds that have no mask for each box are treated as
    ``BlendedA2GNN`` treats them.

    Args:
        boxed_rivals: Another class competes for a box's pixels only inside its own boxes.
        bias: Is added to the logits of A²GNN's answer. Its loss fattens objects.
    """

    robustness: float | None = 0.0
    boxed_rivals: bool = field(default=False, kw_only=True)
    bias: float = field(default=0.0, kw_only=True)

    def __call__(self, scene: Scene, seeds: Seeds, graph: Graph) -> np.ndarray:
        return blend_scene(self, scene, seeds.probs, graph)

    def refine(
        self, scene: Scene, seeds: BoxSeeds, connect: Callable[[Scene], Graph]
    ) -> InstanceSeeds:
        """``seeds`` with better masks. ``connect`` makes a graph, which not every scene needs."""
        masks, trust = list(seeds.box_masks), self._trust(scene, seeds)
        in_scene, windows = plan_windows(scene, list(trust))
        seed = torch.initial_seed()

        def refine_window(window: SceneWindow) -> dict[int, np.ndarray]:
            part, own = window.cut(scene, seeds.box_masks)
            shares = {window.place(index): trust[index] for index in window.boxes}
            with seeded(seed, window.boxes):  # whichever worker it falls to
                own = self._refine_masks(part, own, connect(part), shares)
            return {index: own[window.place(index)] for index in window.boxes}

        if in_scene:
            masks = self._refine_masks(
                scene, masks, connect(scene), {i: trust[i] for i in in_scene}
            )
        for found in map_on_idle_workers(refine_window, windows, least=4):
            for index, mask in found.items():
                masks[index] = mask
        return with_box_masks(scene, seeds, masks)

    def _trust(self, scene: Scene, seeds: BoxSeeds) -> dict[int, float]:
        """From 0 to 1 for each box that is worth refining: a graph blurs small and thin objects."""
        large = (areas(scene.original_boxes) ** 0.5 / max(self.small_box, 1e-6)).clip(max=1)
        trust = large * np.interp([mask.mean() for mask in seeds.box_masks], _SOLID, (0, 1))
        return {index: t for index, t in enumerate(trust.tolist()) if t >= _LEAST_TRUST}

    def _refine_masks(
        self, scene: Scene, masks: list[np.ndarray], graph: Graph, trust: dict[int, float]
    ) -> list[np.ndarray]:
        """``masks``, with those in ``trust`` blended with the class head's and with A²GNN's."""
        masks = list(masks)
        if graph.class_logits is not None and self.head_weight:
            for index, share in trust.items():
                answer = self._resample(graph.class_logits, graph, scene, index)
                masks[index] = _blend(masks[index], answer, self.head_weight * share, _HEAD_AGREES)
        if self.weight:
            labels = seed_labels(scene, class_probabilities(scene, masks), self.threshold)
            network = fit_network(self, scene, labels, graph)
            lean = float(np.log(background_odds(labels) ** self.area_prior)) - self.bias
            logits = None if graph.zoom else network(graph)[0]
            for index, share in trust.items():
                if graph.zoom:
                    fine = graph.zoom(index)
                    answer = self._odds(network(fine)[0], fine.shape, scene, index)
                else:
                    assert logits is not None
                    answer = self._resample(logits, graph, scene, index)
                masks[index] = _blend(masks[index], answer - lean, self.weight * share, _AGREES)
        return masks

    def _resample(self, logits: Tensor, graph: Graph, scene: Scene, index: int) -> np.ndarray:
        shape = 64, 64
        rows = sample_box(logits, graph, scene.boxes[index], shape)
        return self._odds(rows, shape, scene, index)

    def _odds(self, logits: Tensor, shape: tuple[int, int], scene: Scene, index: int) -> np.ndarray:
        """``(cells, C)`` over a box, to the ``shape`` log odds of its class against the rest."""
        label = scene.box_labels[index]
        if self.boxed_rivals:
            absent = torch.from_numpy(~_possible_classes(scene, index, shape)).to(logits.device)
            logits = logits.masked_fill(absent, -50)
        own, rest = logits[:, label], torch.cat([logits[:, :label], logits[:, label + 1 :]], 1)
        if self.outlines_only:
            own, rest = logits[:, 1:].logsumexp(1), logits[:, :1]
        return (own - rest.logsumexp(1)).clamp(-_SUREST, _SUREST).view(shape).cpu().numpy()


def _possible_classes(scene: Scene, index: int, shape: tuple[int, int]) -> np.ndarray:
    """``(cells, C)`` bool on a grid that spans one box: background, and the classes boxed there."""
    box, size = scene.boxes[index], shape[::-1] * 2
    others = (scene.boxes - np.tile(box[:2], 2)) / np.tile(box[2:] - box[:2], 2) * size
    near = (others[:, 2:] > 0).all(1) & (others[:, :2] < size[:2]).all(1)
    possible = np.zeros((*shape, len(scene.classes)), bool)
    possible[..., 0] = True
    for other, label in zip(others[near], scene.box_labels[near], strict=True):
        possible[(*box_window(other, shape), label)] = True
    return possible.reshape(-1, len(scene.classes))


def _blend(
    mask: np.ndarray, answer: np.ndarray, share: float, agreement: tuple[float, float]
) -> np.ndarray:
    """``mask``, with its logits moved a ``share`` of the way to those of ``answer``.

    An answer that hardly overlaps the mask has not found the object, and counts for less.
    """
    logits, answer = log_odds(mask), resize(answer, mask.shape)
    share *= float(np.interp(mask_iou(logits > 0, answer > 0), agreement, (0, 1)))
    return logistic(logits + share * (answer - logits))
