"""From the last guess at working resolution to a mask of the image's own size."""

from __future__ import annotations

import numpy as np

from ..models.a2gnn.windows import SceneWindow, windows_around
from ..models.refiners.crf import DenseCRF
from ..ops.image import best_class, resize, resize_labels
from ..ops.mask_overlap import (
    TINY_SIDE,
    carry_change,
    class_probabilities,
    most_probable_box,
    with_box_masks,
    with_probs,
)
from ..ops.upsample import guided_planes
from ..structures import IGNORE, BoxSeeds, InstanceSeeds, Scene, Seeds
from ..structures.boxes import areas, box_trust, box_window, covered, largest_first
from ..utils.workers import map_on_idle_workers

_CRF_MARGIN = 24  # pixels of context round the boxes
_CRF_MAX_SIDE = 1280  # of one box's crop, which bounds the memory


def sharpen(crf: DenseCRF, scene: Scene, guess: Seeds, small_box: float) -> Seeds:
    """Run ``crf`` round the boxes. It has less say in those with a side under ``small_box``."""
    if not (isinstance(guess, InstanceSeeds) and scene.is_shrunk):
        return with_probs(scene, guess, _run_crf(crf, scene, guess.probs, small_box))

    def sharpen_box(window: SceneWindow) -> np.ndarray:
        part, masks = window.cut(scene, guess.box_masks)
        probs, place = class_probabilities(part, masks), window.place(window.boxes[0])
        return carry_change(part, place, masks[place], probs, _run_crf(crf, part, probs, small_box))

    # The shrunk image lacks the detail that these masks have, so each box is cut from the full one.
    boxes = [[index] for index in range(len(scene.boxes))]
    windows = windows_around(scene, boxes, _CRF_MARGIN, _CRF_MAX_SIDE)
    return with_box_masks(scene, guess, list(map_on_idle_workers(sharpen_box, windows, least=100)))


def _run_crf(crf: DenseCRF, scene: Scene, probs: np.ndarray, small_box: float) -> np.ndarray:
    boxes = scene.boxes if len(scene.boxes) else np.array([[0, 0, *scene.shape[::-1]]])
    around = np.r_[boxes[:, :2].min(0) - _CRF_MARGIN, boxes[:, 2:].max(0) + _CRF_MARGIN]
    rows, columns = box_window(around, scene.shape)
    probs = probs.copy()
    part = probs[:, rows, columns]
    trust = box_trust(scene.boxes, scene.shape, small_box)[rows, columns]
    part += trust * (crf(scene.image[rows, columns], part) - part)
    return probs


def full_size_mask(scene: Scene, guess: Seeds) -> np.ndarray:
    """``(H, W)`` uint8 lines of ``classes.txt``. A marked pixel keeps its label."""
    if isinstance(guess, InstanceSeeds):
        owner, probs = most_probable_box(
            scene.original_boxes, guess.box_masks, scene.original.shape[:2]
        )
        mask = scene.box_labels.astype(np.uint8)[owner] * (probs > 0.5)
    elif scene.is_shrunk:
        mask = _enlarge(scene, guess)
    else:
        mask = best_class(guess.probs)
    mask = scene.classes.astype(np.uint8)[mask]
    if (marks := scene.original_marks) is not None:
        mask = np.where(marks == IGNORE, mask, marks)
    return mask


def mark_unknown(scene: Scene, guess: Seeds, mask: np.ndarray, least: float | None) -> None:
    """Set to ``IGNORE`` the background in crowds, and what is less probable than ``least``."""
    if scene.crowd.any():
        mask[resize_labels(scene.crowd, mask.shape) & (mask == 0)] = IGNORE
    if least:
        doubtful = resize(guess.probs.max(0), mask.shape) < least
        marks = scene.original_marks
        mask[doubtful if marks is None else doubtful & (marks == IGNORE)] = IGNORE


def box_guesses(scene: Scene, guess: Seeds) -> list[np.ndarray]:
    """For each box, float32 probabilities that span it."""
    if isinstance(guess, BoxSeeds):
        return guess.box_masks
    return [
        guess.probs[label][box_window(box, scene.shape)]
        for box, label in zip(scene.boxes, scene.box_labels, strict=True)
    ]


def _enlarge(scene: Scene, seeds: Seeds) -> np.ndarray:
    """The best class of ``seeds.probs`` at full size, with outlines along the image's edges."""
    shape, boxes, probs = scene.original.shape[:2], scene.original_boxes, seeds.probs
    mask = np.zeros(shape, np.uint8)
    if len(probs) == 1:
        return mask
    # Shrinking all but erased the tiny boxes; their own masks were made at full size.
    tiny = (areas(scene.boxes) < TINY_SIDE**2) & isinstance(seeds, BoxSeeds)
    planes = guided_planes(probs, scene.image, scene.original)
    best = next(planes)
    for label, plane in enumerate(planes, 1):
        if len(boxes):
            plane *= covered(boxes[(scene.box_labels == label) & ~tiny], shape)
        mask[plane > best] = label
        np.maximum(best, plane, out=best)
    for index in largest_first(boxes):
        if tiny[index] and isinstance(seeds, BoxSeeds):
            part = mask[box_window(boxes[index], shape)]
            part[resize(seeds.box_masks[index], part.shape) > 0.5] = scene.box_labels[index]
    return mask
