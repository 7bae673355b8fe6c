#!/usr/bin/env python3
"""Write VOC's human instance masks (SegmentationObject) as COCO JSON, for validation."""

import argparse
import json
from pathlib import Path

from pycocotools import mask as coco_mask

from mmseg_a2gnn.data.classes import VOC_CLASSES
from mmseg_a2gnn.evaluation.truth import PngTruth
from mmseg_a2gnn.utils.files import write_atomic


def convert(truth: PngTruth, ids: list[str]) -> dict:
    images, annotations = [], []
    for number, image in enumerate(ids, 1):
        height, width = truth.mask(image).shape
        images.append(dict(id=number, file_name=f"{image}.jpg", width=width, height=height))
        for region in truth.regions(image):
            annotation = dict(
                id=len(annotations) + 1,
                image_id=number,
                category_id=truth.names.index(region.label),
                segmentation=region.rle,
                bbox=coco_mask.toBbox(region.rle).tolist(),
                area=int(coco_mask.area(region.rle)),
                iscrowd=0,
            )
            annotations.append(annotation)
    categories = [dict(id=label, name=name) for label, name in enumerate(VOC_CLASSES, 1)]
    info = dict(description="PASCAL VOC's instance masks")
    return dict(info=info, images=images, annotations=annotations, categories=categories)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="such as data/VOCdevkit/VOC2012")
    parser.add_argument("--split", default="val")
    parser.add_argument("--out", type=Path, help="default: ROOT/instances_SPLIT.json")
    args = parser.parse_args()
    out = args.out or args.root / f"instances_{args.split}.json"
    listed = args.root / f"ImageSets/Segmentation/{args.split}.txt"
    if out.exists():
        parser.error(f"{out} exists. Name a new file with --out.")
    if not listed.is_file():
        parser.error(f"{listed} does not exist. Check the root and --split.")
    truth, ids = PngTruth(args.root, VOC_CLASSES), listed.read_text("utf-8-sig").split()
    for image in ids:
        for folder in truth.folder, truth.objects:
            if not (folder / f"{image}.png").is_file():
                parser.error(f"{folder / image}.png does not exist. Choose a split that has masks.")
    write_atomic(out, json.dumps(convert(truth, ids)))
    print(out)


if __name__ == "__main__":
    main()
