"""Metrics for the final models."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from mmengine.evaluator import BaseMetric
from mmengine.registry import METRICS, TASK_UTILS

from ..data.classes import BACKGROUND, class_key
from ..data.images.reading import read_image
from ..structures import Instance, Sample
from ..structures.boxes import box_window
from ..utils.errors import InputError
from .average_precision import Region, mean_average_precision
from .truth import Truth


@METRICS.register_module()
class MaskAPrMetric(BaseMetric):
    """The paper's mAP^r for an mmdet model, against the masks of a COCO ``ann_file``."""

    default_prefix = "voc"

    def __init__(
        self,
        ann_file: str,
        thresholds: Sequence[float] = (0.5, 0.7, 0.75),
        collect_device: str = "cpu",
        prefix: str | None = None,
    ) -> None:
        super().__init__(collect_device, prefix)
        self.truth, self.thresholds = Truth(Path(ann_file), [BACKGROUND]), thresholds

    def process(self, data_batch: Any, data_samples: Sequence[dict[str, Any]]) -> None:
        names = [class_key(name) for name in self.dataset_meta["classes"]]
        for sample in data_samples:
            found, size = sample["pred_instances"], tuple(sample["ori_shape"][:2])
            masks = found["masks"].cpu().numpy()
            rles = [Instance.of(mask).to_rle(mask.shape) for mask in masks]
            rows = zip(found["labels"].tolist(), rles, found["scores"].tolist(), strict=True)
            # Plain tuples: mmengine rebuilds the results, and would lose a Region's type.
            self.results.append((sample["img_path"], size, [(names[i], *r) for i, *r in rows]))

    def compute_metrics(self, results: list[tuple[str, Any, list[Any]]]) -> dict[str, float]:
        truth, truths = self.truth, []
        files = truth.files_for({image: Path(image) for image, *_ in results})
        for image, size, _ in results:
            if image not in files:
                raise InputError(f"{image} is not in {truth.path}. Name the file with its masks.")
            for each in truth.read(files[image], Sample("", Path(image), *size[::-1])).objects:
                name = class_key(truth.classes[each.label])
                truths.append(Region(image, name, each.region.to_rle(size)))
        predictions = [Region(image, *row) for image, _, rows in results for row in rows]
        figures = mean_average_precision(predictions, truths, self.thresholds)
        return {f"mAPr_{t:g}": figure for t, figure in zip(self.thresholds, figures, strict=True)}


@METRICS.register_module()
class DenseCRFMetric(BaseMetric):
    """Refines an mmseg or mmdet model's masks with a dense CRF, and hands them to ``metrics``.

    Args:
        threshold: For a segmentor with ``out_channels=1``, its head's; the default is mmseg's.
    """

    default_prefix = "crf"

    def __init__(
        self, metrics: Any, crf: dict[str, Any] | None = None, threshold: float = 0.3
    ) -> None:
        super().__init__()
        self.threshold = threshold
        configs = metrics if isinstance(metrics, list | tuple) else [metrics]
        self.metrics = [METRICS.build(config) for config in configs]
        self.crf = TASK_UTILS.build(crf or dict(type="DenseCRF"))

    def process(self, data_batch: Any, data_samples: Sequence[dict[str, Any]]) -> None:
        refined = [self._refine(sample) for sample in data_samples]
        for metric in self.metrics:
            if metric.dataset_meta is None:
                metric.dataset_meta = self.dataset_meta
            metric.process(data_batch, refined)

    def _probabilities(self, scores: torch.Tensor) -> torch.Tensor:
        """mmseg's ``(C, H, W)`` ``seg_logits`` as probabilities of two or more classes."""
        if len(scores) > 1:
            return scores.softmax(0)
        # One channel has been through a sigmoid. The weights make the classes tie at the threshold.
        both = torch.cat([(1 - scores) * self.threshold, scores * (1 - self.threshold)])
        return both / both.sum(0).clamp(min=1e-8)

    def _refine(self, sample: dict[str, Any]) -> dict[str, Any]:
        image = read_image(Path(sample["img_path"]))
        if "seg_logits" in sample:
            probs = self._probabilities(sample["seg_logits"]["data"].float()).cpu().numpy()
            labels = torch.from_numpy(self.crf(image, probs).argmax(0))
            return dict(sample, pred_sem_seg=dict(data=labels[None]))
        found = sample["pred_instances"]
        if "masks" not in found:
            raise InputError("The CRF refines masks, and this model gives none. Leave out --crf.")
        masks = found["masks"].cpu().numpy().copy()
        for mask, box in zip(masks, found["bboxes"].cpu().numpy(), strict=True):
            size = box[2:] - box[:2]
            window = box_window(box + np.r_[-size, size] / 4, mask.shape)
            # mmdet gives only hard masks, so doubt is put back along their edges.
            p = cv2.GaussianBlur(mask[window].astype(np.float32), (0, 0), 1 + size.mean() / 28)
            p = p.clip(1e-3, 1 - 1e-3)
            mask[window] = self.crf(image[window], np.stack([1 - p, p]))[1] > 0.5
        return dict(sample, pred_instances=dict(found, masks=torch.from_numpy(masks)))

    def evaluate(self, size: int) -> dict[str, float]:
        return self.compute_metrics([metric.evaluate(size) for metric in self.metrics])

    def compute_metrics(self, results: list[dict[str, float]]) -> dict[str, float]:
        return {name: figure for figures in results for name, figure in figures.items()}
