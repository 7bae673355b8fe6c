"""Transforms that make seeds inside a stock training pipeline.

mmengine takes any callable as a transform, so these need no mmcv.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mmengine.registry import TRANSFORMS

from ..data.annotations.dataset import read_dataset
from ..data.annotations.validation.problems import report_problems
from ..data.arrays import as_array, checked_boxes, checked_image, sample_from_arrays
from ..labeling.pipeline import Pipeline
from ..labeling.recipes import load_recipe
from ..labeling.scenes import make_scene
from ..ops.image import resize_labels
from ..structures import IGNORE, InputOptions
from ..structures.boxes import box_window, corners, covered
from ..utils.devices import choose_device, default_modes, seeded
from ..utils.errors import InputError


@TRANSFORMS.register_module()
class LoadWeakBoxes:
    """Adds the boxes of ``img_path``: ``gt_bboxes``, ``gt_bboxes_labels``, ``gt_ignore_flags``.

    They are mmdet's: float32 x0, y0, x1, y1, int64 labels from 0, and bool for crowds. The
    arguments are ``a2gnn label``'s.
    """

    def __init__(
        self,
        data: str,
        images: str | None = None,
        split: str | None = None,
        classes: str | Sequence[str] | None = None,
        skip_bad: bool = False,
        encoding: str | None = None,
    ) -> None:
        dataset = read_dataset(data, InputOptions.among(locals()))
        report_problems(dataset.problems)
        self.data, self.samples = data, {sample.id: sample for sample in dataset.samples}
        self._by_file = {sample.path.resolve(): sample for sample in dataset.samples}

    def __call__(self, results: dict[str, Any]) -> dict[str, Any]:
        path = Path(results["img_path"])  # if it is a copy of the image, it is named by its id
        if (sample := self._by_file.get(path.resolve()) or self.samples.get(path.stem)) is None:
            raise InputError(f"{results['img_path']} is not in {self.data}. Give both one split.")
        boxes = sample.boxes + sample.crowds
        results["gt_bboxes"] = corners(boxes).astype(np.float32)
        results["gt_bboxes_labels"] = np.array([max(box.label - 1, 0) for box in boxes], np.int64)
        results["gt_ignore_flags"] = np.arange(len(boxes)) >= len(sample.boxes)
        return results


def _rgb_of(image: Any) -> np.ndarray:
    """``(H, W, 3)`` uint8 RGB from a pipeline's ``img``."""
    image = as_array(image, "img")
    # Under `to_float32`, earlier steps leave an 8-bit image with fractions, and past its range.
    if image.dtype.kind == "f" and image.size and -128 < image.min() < 128 < image.max() < 512:
        image = image.clip(0, 255).astype(np.uint8)
    return np.ascontiguousarray(checked_image(image)[..., ::-1])


def _boxes_of(
    results: Mapping[str, Any], shape: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The objects' ``(N, 4)`` boxes and ``(N,)`` labels from 0, and the crowds' boxes."""
    boxes = as_array(results["gt_bboxes"], "gt_bboxes").astype(float)
    labels = as_array(results["gt_bboxes_labels"], "gt_bboxes_labels").ravel()
    crowd = as_array(results.get("gt_ignore_flags", np.zeros(len(labels))), "gt_ignore_flags") > 0
    if (
        boxes.size != 4 * len(labels)
        or crowd.shape != labels.shape
        or boxes.shape[1:] not in ((), (4,))
    ):
        raise InputError(
            f"gt_bboxes has the shape {boxes.shape}. Pass (N, 4), with a label and any flag each."
        )
    boxes = boxes.reshape(-1, 4)
    inside = boxes.clip(0, [shape[1], shape[0]] * 2)
    # An earlier crop may have left a box nothing, but it turns none inside out.
    cropped = (boxes[:, 2:] >= boxes[:, :2]).all(1) & (inside[:, 2:] - inside[:, :2] <= 1e-3).any(1)
    objects = ~cropped & ~crowd
    kept = checked_boxes(boxes[objects], labels[objects], shape, first_label=0)
    return *kept, inside[~cropped & crowd]


@TRANSFORMS.register_module()
class BoxToSeed:
    """From ``img`` (BGR or grey), ``gt_bboxes`` and ``gt_bboxes_labels`` to ``gt_seg_map``.

    Its values are 0 for background, a box's label + 1, and 255 where the seeds are not sure or
    ``gt_ignore_flags`` marks a crowd. It runs on the CPU, in the data loader's workers.
    Boxes are x0, y0, x1, y1 in pixels, and labels count from 0.
    A deep image is scaled as a file is.

    Args:
        config: A box recipe, of which ``seeds`` is used.
        cfg_options: Changes to it.
    """

    def __init__(self, config: str = "box", cfg_options: Mapping[str, Any] | None = None) -> None:
        recipe = load_recipe(config, cfg_options, "box") | dict(propagation=None)
        self.pipeline = Pipeline(recipe, choose_device("cpu"), seed=0, amp=False)
        if not self.pipeline.seeds.ready:
            raise InputError("BoxToSeed cannot train its seeds. Give the recipe a checkpoint.")

    def __call__(self, results: dict[str, Any]) -> dict[str, Any]:
        try:
            image = _rgb_of(results["img"])
            boxes, labels, crowds = _boxes_of(results, shape := image.shape[:2])
        except InputError as error:
            source = results.get("img_path") or "an array"
            raise InputError(f"BoxToSeed, on {source}: {error}") from error
        sample = sample_from_arrays(shape, boxes, labels + 1)
        scene = make_scene(sample, image, self.pipeline.max_side)
        with default_modes(), seeded("BoxToSeed"):
            found = self.pipeline.seed_scene(scene).labels
        lookup = np.full(256, IGNORE, np.uint8)
        lookup[: len(scene.classes)] = scene.classes
        seeds = lookup[resize_labels(found, shape)]
        seeds[~covered(boxes, shape)] = 0
        for box in crowds:
            part = seeds[box_window(box, shape)]
            part[part == 0] = IGNORE
        results["gt_seg_map"] = np.ascontiguousarray(seeds)
        if "gt_seg_map" not in results.setdefault("seg_fields", []):
            results["seg_fields"] = [*results["seg_fields"], "gt_seg_map"]
        return results
