#!/usr/bin/env python3
"""Write VOC's human instance masks (SegmentationObject) as COCO JSON, for validation."""

import argparse
import json
from pathlib import Path

from PIL import Image

from mmseg_a2gnn.data.classes import BACKGROUND, VOC_CLASSES
from mmseg_a2gnn.evaluation.truth import Truth
from mmseg_a2gnn.structures import Sample
from mmseg_a2gnn.utils.files import write_atomic


def convert(root: Path, ids: list[str]) -> dict:
    truth, images, annotations = Truth(root, [BACKGROUND, *VOC_CLASSES]), [], []
    files = truth.files_for({image: Path(f"{image}.jpg") for image in ids})
    for number, image in enumerate(ids, 1):
        with Image.open(files[image].record.source) as mask:
            width, height = mask.size
        images.append(dict(id=number, file_name=f"{image}.jpg", width=width, height=height))
        for each in truth.read(files[image], Sample(image, Path(), width, height)).objects:
            owner = dict(id=len(annotations) + 1, image_id=number, category_id=each.label)
            mask = each.region.to_coco((height, width))
            annotations.append(dict(owner, bbox=each.region.bbox, iscrowd=0, **mask))
    categories = [dict(id=label, name=name) for label, name in enumerate(truth.classes)][1:]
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
    ids = listed.read_text("utf-8-sig").split()
    for image in ids:
        for folder in args.root / "SegmentationClass", args.root / "SegmentationObject":
            if not (folder / f"{image}.png").is_file():
                parser.error(f"{folder / image}.png does not exist. Choose a split that has masks.")
    write_atomic(out, json.dumps(convert(args.root, ids)))
    print(out)


if __name__ == "__main__":
    main()
