"""A model's scores on the held-out images, each named for what it is measured against."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mmengine.evaluator import BaseMetric
from mmengine.registry import METRICS
from PIL import Image

from ...evaluation.coco_ap import coco_ap
from ...evaluation.confusion import Confusion
from ...structures import Instance
from ...structures.instances import instances_in
from ...utils.errors import InputError

#: Each score's title, and what it is measured against.
SCORES = {
    "true_mask_AP": ("true mask AP", "against human masks"),
    "true_mIoU": ("true mIoU", "against human masks"),
    "box_mAP": ("box mAP", "against your boxes"),
    "agreement_mask_AP": ("agreement (mask AP)", "with the model-made masks, not human ones"),
    "agreement_mIoU": ("agreement (mIoU)", "with the model-made masks, not human ones"),
}
PREFIX, PER_CLASS = "held_out", "per_class"
_MOST_PIECES = 1000  # of a class in an image; an untrained segmentor gives little else than specks


class CocoFile:
    """A COCO file of ``DIR/data``, whose images are looked up by their paths."""

    def __init__(self, path: str) -> None:
        self.folder = Path(path).parent
        try:
            self.data = json.loads(Path(path).read_bytes())
            self._images = {self.path_of(image): image for image in self.data["images"]}
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{path} cannot be read ({error!r}). Mend the config.") from error

    def path_of(self, image: dict[str, Any]) -> str:
        return os.path.abspath(self.folder / image["file_name"])

    def image(self, path: str) -> dict[str, Any] | None:
        return self._images.get(os.path.abspath(path))

    def labels(self, image: dict[str, Any]) -> np.ndarray:
        return np.asarray(Image.open(self.folder / image["mask"]))


@METRICS.register_module()
class HeldOutMetric(BaseMetric):
    """Scores an mmseg or mmdet model against the files that ``a2gnn train`` wrote, in percent.

    AP is COCO's, with no cap on detections. A segmentor's boxes are those of its connected regions.

    Args:
        boxes: The file with human boxes, for ``box_mAP``.
        agreement: The file with model-made masks, for ``agreement_mIoU`` or ``agreement_mask_AP``.
        truth: The file with human masks, for ``true_mIoU`` or ``true_mask_AP``.
    """

    default_prefix = PREFIX

    def __init__(
        self, boxes: str | None = None, agreement: str | None = None, truth: str | None = None
    ) -> None:
        super().__init__()
        paths = dict(true=truth, box=boxes, agreement=agreement)
        self.files = {name: CocoFile(path) for name, path in paths.items() if path}

    def process(self, data_batch: Any, data_samples: Sequence[dict[str, Any]]) -> None:
        for sample in data_samples:
            path, counts = sample["img_path"], {}
            if not any(file.image(path) for file in self.files.values()):
                raise InputError(
                    f"{path} is in none of HeldOutMetric's files. To test on other images, give "
                    "the config a stock evaluator, such as IoUMetric or CocoMetric."
                )
            if "pred_sem_seg" not in sample:
                self.results.append((path, _detections(sample["pred_instances"]), None))
                continue
            labels = sample["pred_sem_seg"]["data"][0].byte().cpu().numpy()
            for name, file in self.files.items():
                if name != "box" and (image := file.image(path)):
                    (table := Confusion([])).add(file.labels(image), labels)
                    cells = np.flatnonzero(table.counts)
                    counts[name] = cells, table.counts.flat[cells]
            regions = _regions(labels, sample["seg_logits"]["data"]) if "box" in self.files else []
            self.results.append((path, regions, counts))

    def compute_metrics(self, results: list[Any]) -> dict[str, Any]:
        tables: dict[str, dict[str, float]] = {}
        for name, file in self.files.items():
            names = ["background", *(category["name"] for category in file.data["categories"])]
            if name != "box" and results[0][2] is not None:
                table = Confusion([str(label) for label in range(len(names))])
                for cells, counts in (found[name] for *_, found in results if name in found):
                    table.counts.flat[cells] += counts
                tables[f"{name}_mIoU"] = {names[int(i)]: iou for i, iou in table.ious().items()}
                continue
            tested = [(image, found) for path, found, _ in results if (image := file.image(path))]
            found = [dict(each, image_id=image["id"]) for image, own in tested for each in own]
            truth = dict(file.data, images=[image for image, _ in tested])
            key, kind = ("box_mAP", "bbox") if name == "box" else (f"{name}_mask_AP", "segm")
            tables[key] = {names[label]: ap for label, ap in coco_ap(truth, found, kind).items()}
        means = {key: float(np.mean([*table.values()] or 0)) for key, table in tables.items()}
        return {**means, PER_CLASS: tables}


def _detections(found: dict[str, Any]) -> list[dict[str, Any]]:
    """mmdet's ``pred_instances`` as COCO's results."""
    columns = (found[key].tolist() for key in ("labels", "scores", "bboxes"))
    return [
        dict(category_id=label + 1, score=score, bbox=[x0, y0, x1 - x0, y1 - y0])
        | dict(segmentation=Instance.of(mask).to_rle(mask.shape))
        for label, score, (x0, y0, x1, y1), mask in zip(
            *columns, found["masks"].cpu().numpy(), strict=True
        )
    ]


def _regions(labels: np.ndarray, logits: Any) -> list[dict[str, Any]]:
    """The connected regions of ``(H, W)`` labels as COCO's results, scored by mean probability."""
    sure = logits.float().softmax(0).amax(0).cpu().numpy()
    return [
        dict(
            category_id=label,
            bbox=list(piece.bbox),
            score=float(sure[piece.window][piece.pixels].mean()),
        )
        for label, region in instances_in(labels).items()
        for piece in sorted(region.pieces(), key=lambda piece: -piece.area)[:_MOST_PIECES]
    ]
