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
from ..data.arrays import sample_from_arrays
from ..labeling.pipeline import Pipeline
from ..labeling.recipes import load_recipe
from ..labeling.scenes import make_scene
from ..ops.image import resize_labels
from ..structures import IGNORE, InputOptions
from ..structures.boxes import box_window, corners, covered
from ..utils.devices import choose_device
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


@TRANSFORMS.register_module()
class BoxToSeed:
    """From ``img`` (BGR), ``gt_bboxes`` and ``gt_bboxes_labels`` to ``gt_seg_map``.

    Its values are 0 for background, a box's label + 1, and 255 where the seeds are not sure or
    ``gt_ignore_flags`` marks a crowd. It runs on the CPU, in the data loader's workers.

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
        image = np.ascontiguousarray(results["img"][..., ::-1].clip(0, 255), np.uint8)
        shape = image.shape[:2]
        boxes = np.asarray(getattr(results["gt_bboxes"], "tensor", results["gt_bboxes"]), float)
        boxes = boxes.reshape(-1, 4).clip(0, np.tile(shape[::-1], 2))
        labels = np.asarray(results["gt_bboxes_labels"], int) + 1
        crowd = np.asarray(results.get("gt_ignore_flags", np.zeros(len(boxes))), bool)
        # An earlier crop may have left a box nothing.
        used = ~crowd & ((boxes[:, 2:] - boxes[:, :2]).min(1) > 1e-3)
        sample = sample_from_arrays(shape, boxes[used], labels[used])
        scene = make_scene(sample, image, self.pipeline.max_side)
        lookup = np.full(256, IGNORE, np.uint8)
        lookup[: len(scene.classes)] = scene.classes
        seeds = lookup[resize_labels(self.pipeline.seed_scene(scene).labels, shape)]
        seeds[~covered(boxes[used], shape)] = 0
        for box in boxes[crowd]:
            part = seeds[box_window(box, shape)]
            part[part == 0] = IGNORE
        results["gt_seg_map"] = np.ascontiguousarray(seeds)
        if "gt_seg_map" not in results.setdefault("seg_fields", []):
            results["seg_fields"] = [*results["seg_fields"], "gt_seg_map"]
        return results
