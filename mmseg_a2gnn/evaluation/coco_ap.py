"""COCO's average precision, by pycocotools, but with no cap on an image's detections."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from typing import Any

from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval


def coco_ap(
    truth: Mapping[str, Any], results: Sequence[Mapping[str, Any]], kind: Any
) -> dict[int, float]:
    """By category id, the AP at IoU 0.5 to 0.95 in percent, for those that ``truth`` has.

    Args:
        truth: A COCO data set. Only its ``images`` are scored.
        results: In COCO's results format.
        kind: ``bbox`` or ``segm``.
    """

    def indexed(annotations: Sequence[Mapping[str, Any]]) -> COCO:
        # COCOeval writes into them. It needs `area` only to sort them into ranges of size.
        copies = [dict(each, id=number, area=1) for number, each in enumerate(annotations, 1)]
        coco: Any = COCO()
        coco.dataset = dict(truth, annotations=copies)
        coco.createIndex()
        return coco

    with redirect_stdout(io.StringIO()):
        scorer: Any = COCOeval(indexed(truth["annotations"]), indexed(results), kind)
        scorer.params.maxDets = [max(len(results), 1)]
        scorer.params.areaRng, scorer.params.areaRngLbl = [[0, 2]], ["all"]
        scorer.evaluate()
        scorer.accumulate()
    precisions = scorer.eval["precision"].mean((0, 1, 3, 4))  # -1 for a category with no object
    pairs = zip(scorer.params.catIds, precisions.tolist(), strict=True)
    return {int(category): 100 * value for category, value in pairs if value >= 0}
