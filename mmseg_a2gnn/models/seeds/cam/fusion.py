"""The paper's rules for seed labels. Label maps are ``(H, W)`` uint8."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from mmengine.registry import TASK_UTILS

from ....ops.image import best_class, renormalise
from ....ops.mask_overlap import clip_to_boxes
from ....ops.superpixels import expand_marks, superpixels
from ....structures import IGNORE, Scene, Seeds
from ....structures.boxes import box_window, covered, largest_first
from ..grabcut import grabcut

UNKNOWN = np.uint8(IGNORE)
_CLICK_RADIUS = 0.05  # of the image's longer side


@dataclass
class CamLabels:
    """``cams`` and ``probs`` are ``(C, H, W)``; ``labels`` is ``M_I``, ``confident`` ``M'_I``."""

    cams: np.ndarray
    probs: np.ndarray
    labels: np.ndarray
    confident: np.ndarray


def focus_on_clicks(cams: np.ndarray, marks: np.ndarray, reach: float) -> np.ndarray:
    """``(C, H, W)`` maps that peak at 1, drawn towards their classes' ``(H, W)`` ``marks``.

    A map fades by e over ``reach`` times the longer side, and rises close to a click, so that an
    object which it missed gets seeds too. A class without clicks keeps its map.
    """
    cams = cams.copy()
    for label in range(1, len(cams)):
        if (clicked := marks == label).any():
            pixels = cv2.distanceTransform((~clicked).astype(np.uint8), cv2.DIST_L2, 3)
            far = pixels / max(marks.shape)
            focused = cams[label] * np.exp(-far / reach) + np.exp(-far / _CLICK_RADIUS) / 2
            cams[label] = focused / focused.max()
    cams[0] = 1 - cams[1:].max(0)
    return cams


def labels_from_cams(
    image: np.ndarray,
    cams: np.ndarray,
    alphas: Sequence[float],
    crf: Callable[[np.ndarray, np.ndarray], np.ndarray],
    sure_background: float = 0.8,
    agreement: float = 0.8,
) -> CamLabels:
    """Objects come from the strong background of the first alpha, background from the weak one.

    A confident pixel has the probability ``agreement`` after the CRF, and confident background also
    scores over ``sure_background``.
    """
    scores = [renormalise(np.concatenate([cams[:1].clip(0) ** a, cams[1:]])) for a in alphas]
    strong, weak = (crf(image, probs) for probs in scores)
    labels = best_class(strong)
    labels[labels == 0] = IGNORE
    labels[best_class(weak) == 0] = 0

    sure = (labels == 0) & (cams[0] > sure_background) & (weak[0] >= agreement)
    for label in range(1, len(cams)):
        if (active := cams[label][cams[label] > 0.01]).size:
            top = cams[label] >= np.quantile(active, 0.6)
            sure |= top & (labels == label) & (strong[label] >= agreement)
    return CamLabels(cams, scores[0], labels, np.where(sure, labels, UNKNOWN))


def fuse_with_boxes(
    cam: CamLabels, boxes: np.ndarray, labels: np.ndarray, cuts: Sequence[np.ndarray]
) -> dict[str, np.ndarray]:
    """``M_I`` within the boxes, ``M_B``, ``M_F`` and ``M_g``.

    ``cuts`` are GrabCut's bool masks of each box's pixels.
    """
    inside = covered(boxes, cam.labels.shape)
    from_boxes = np.where(inside, UNKNOWN, np.uint8(0))
    # Where M_F is M_B's word alone: outside, and in boxes where the CAMs missed the object.
    unopposed = ~inside
    for index in largest_first(boxes):
        window, cut = box_window(boxes[index], inside.shape), cuts[index]
        from_boxes[window][cut] = labels[index]
        unopposed[window][cut] = labels[index] not in cam.labels[window]
    fused = np.where(unopposed | (from_boxes == cam.labels), from_boxes, UNKNOWN)
    return {
        "M_I": np.where(inside, cam.labels, np.uint8(0)),
        "M_B": from_boxes,
        "M_F": fused,
        "M_g": np.where(unopposed | (fused == cam.confident), fused, UNKNOWN),
    }


def _seeds(cam: CamLabels, known: np.ndarray, labels: np.ndarray, affinity: np.ndarray) -> Seeds:
    """The probabilities are the CAMs', but lean hard towards the ``known`` labels."""
    one_hot = known == np.arange(len(cam.probs))[:, None, None]
    return Seeds(renormalise(cam.probs + 9 * one_hot), labels, affinity, cams=cam.cams)


@TASK_UTILS.register_module()
@dataclass
class BoxFusion:
    """``labels`` teach A²GNN and ``affinity_labels`` the CNN; each is M_I, M_B, M_F or M_g."""

    labels: str = "M_g"
    affinity_labels: str = "M_g"
    rounds: int = 5
    max_side: int = 640

    def __post_init__(self) -> None:
        if not {self.labels, self.affinity_labels} <= {"M_I", "M_B", "M_F", "M_g"}:
            raise ValueError("labels must be M_I, M_B, M_F or M_g")

    def __call__(self, scene: Scene, cam: CamLabels) -> Seeds:
        cuts = [grabcut(scene.image, box, self.rounds, self.max_side) > 0.5 for box in scene.boxes]
        return self.fuse(scene, cam, cuts)

    def fuse(self, scene: Scene, cam: CamLabels, cuts: Sequence[np.ndarray]) -> Seeds:
        maps = fuse_with_boxes(cam, scene.boxes, scene.box_labels, cuts)
        for labels in maps.values():
            labels[scene.crowd & (labels == 0)] = IGNORE
        known = maps["M_F" if self.labels == "M_g" else self.labels]
        seeds = _seeds(cam, known, maps[self.labels], maps[self.affinity_labels])
        seeds.probs = clip_to_boxes(seeds.probs, scene.boxes, scene.box_labels)
        return seeds


def _over(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(first != IGNORE, first, second)


@TASK_UTILS.register_module()
@dataclass
class ScribbleFusion:
    """Scribbles grow to their superpixels, ``M_S``. The CNN also learns from ``M'_I`` elsewhere."""

    superpixels: int = 600

    def __call__(self, scene: Scene, cam: CamLabels) -> Seeds:
        grown = expand_marks(scene.marks, superpixels(scene.image, self.superpixels))
        return _seeds(cam, grown, grown, _over(grown, cam.confident))


@TASK_UTILS.register_module()
@dataclass
class PointFusion:
    """Clicks grow to their superpixels, ``M_P``, over ``M'_I``. The CNN learns from ``M'_I``."""

    superpixels: int = 600

    def __call__(self, scene: Scene, cam: CamLabels) -> Seeds:
        grown = expand_marks(scene.marks, superpixels(scene.image, self.superpixels))
        return _seeds(cam, grown, _over(grown, cam.confident), cam.confident)


@TASK_UTILS.register_module()
@dataclass
class TagFusion:
    """``M'_I``. With saliency, all below ``low`` is background; objects must exceed ``high``."""

    low: float = 0.1
    high: float = 0.5

    def __call__(self, scene: Scene, cam: CamLabels) -> Seeds:
        labels = cam.confident.copy()
        if scene.saliency is not None:
            labels[(labels != 0) & (scene.saliency <= self.high)] = IGNORE
            labels[scene.saliency < self.low] = 0
            cam.cams[1:] *= scene.saliency >= self.low
        return _seeds(cam, labels, labels, labels)
