"""Where an output folder's instances go wrong, and how well their confidence foretells it."""

import argparse
from pathlib import Path

import numpy as np
from pycocotools import mask as coco_mask
from scipy.optimize import linear_sum_assignment
from scipy.stats import spearmanr

from mmseg_a2gnn.evaluation.truth import CocoTruth, PngTruth
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.structures import IGNORE
from mmseg_a2gnn.structures.rle import decode


def image_rows(entry: dict, truth: CocoTruth | PngTruth) -> list[tuple[float, ...]]:
    """IoU, confidence, box side and overlap of each box that fits a true instance best."""
    regions, boxes = truth.regions(entry["id"]), np.array([b["bbox"] for b in entry["boxes"]])
    if not regions or not len(boxes):
        return []
    counted = truth.mask(entry["id"]) != IGNORE if isinstance(truth, PngTruth) else True
    fit = coco_mask.iou(coco_mask.toBbox([r.rle for r in regions]), boxes, [0] * len(boxes))
    overlap = (coco_mask.iou(boxes, boxes, [0] * len(boxes)) - np.eye(len(boxes))).max(1)
    rows = []
    for i, j in zip(*linear_sum_assignment(-fit), strict=True):
        instance = entry["instances"][j]
        true, made = decode(regions[i].rle), decode(instance["segmentation"]) & counted
        iou = (true & made).sum() / max(1, (true | made).sum())
        rows.append((iou, instance["score"], np.prod(boxes[j, 2:]) ** 0.5, overlap[j]))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out")
    parser.add_argument("truth", type=Path, help="a VOC root or COCO JSON")
    args = parser.parse_args()
    folder = OutputFolder(args.out)
    manifest = folder.finished_manifest()
    truth = (
        PngTruth(args.truth, manifest["classes"]) if args.truth.is_dir() else CocoTruth(args.truth)
    )
    entries = [folder.entry(image) for image in manifest["images"]]
    images = [(entry["score"], rows) for entry in entries if (rows := image_rows(entry, truth))]
    iou, score, side, overlap = np.concatenate([rows for _, rows in images]).T
    groups = {
        "all": side > 0,
        "side under 32 px": side < 32,
        "32 to 96 px": (side >= 32) & (side < 96),
        "96 px and more": side >= 96,
        "box overlaps none by 0.1 IoU": overlap < 0.1,
        "box overlaps another": overlap >= 0.1,
    }
    for name, chosen in groups.items():
        print(f"instance IoU, {name}: {100 * iou[chosen].mean():.1f} (n={chosen.sum()})")
    by_image = spearmanr([s for s, _ in images], [np.mean(rows, 0)[0] for _, rows in images])[0]
    print(f"rank correlation: instances {spearmanr(score, iou)[0]:.2f}, images {by_image:.2f}")
    found, bad = (iou[score.argsort()[: len(iou) // 5]] < 0.5).sum(), (iou < 0.5).sum()
    print(f"the least confident fifth holds {found} of the {bad} masks under 0.5 IoU")


if __name__ == "__main__":
    main()
