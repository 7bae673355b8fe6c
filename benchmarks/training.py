#!/usr/bin/env python3
"""How good is the model that `a2gnn label`, `train` and `predict` give, against human masks?

Every third image is kept for the test, apart and as one mosaic. It is not labelled, and neither
trains the model nor picks its checkpoint. The baselines train the same model on human masks and on
filled boxes. Finished runs stay in --work, and are not made again.
"""

from __future__ import annotations

import argparse
import json
import resource
import shutil
from pathlib import Path

import numpy as np
from _common import A2GNN, coco_instance, measure
from mosaic import lay_out
from PIL import Image

from mmseg_a2gnn.data.masks.painting import painted
from mmseg_a2gnn.evaluation.coco_ap import coco_ap
from mmseg_a2gnn.evaluation.confusion import Confusion
from mmseg_a2gnn.structures import Instance

RUNS = {
    "nuclei:ours": "mask_rcnn",
    "nuclei:human": "mask_rcnn",
    "polyps:ours": "deeplabv3",
    "polyps:human": "deeplabv3",
    "polyps:boxes": "deeplabv3",
}


def split(source: Path, work: Path) -> None:
    """Writes the sets `train`, `test` and `mosaic`, and the filled boxes of the first."""
    data = json.loads((source / "instances.json").read_bytes())
    images = sorted(data["images"], key=lambda image: image["file_name"])
    test = images[2::3]
    for name, own in ("test", test), ("train", [image for image in images if image not in test]):
        (work / name / "images").mkdir(parents=True)
        for image in own:
            shutil.copy(source / "images" / image["file_name"], work / name / "images")
        ids = {image["id"] for image in own}
        part = data | dict(images=own)
        part["annotations"] = [each for each in data["annotations"] if each["image_id"] in ids]
        (work / name / "instances.json").write_text(json.dumps(part))
    for each in part["annotations"]:
        x, y, w, h = each["bbox"]
        each["segmentation"] = [[x, y, x + w, y, x + w, y + h, x, y + h]]
    (work / "filled.json").write_text(json.dumps(part))
    lay_out(work / "test", work / "mosaic", 1)


def score(truth: Path, predictions: Path) -> float:
    """A detector's mask AP with no cap on detections, or a segmentor's mIoU."""
    data = json.loads(truth.read_bytes())
    sizes = {image["id"]: (image["height"], image["width"]) for image in data["images"]}
    for each in data["annotations"]:
        size = sizes[each["image_id"]]
        each["segmentation"] = coco_instance(each["segmentation"], size).to_rle(size)
    if (results := predictions / "results.json").exists():
        return float(np.mean([*coco_ap(data, json.loads(results.read_bytes()), "segm").values()]))
    table = Confusion(classes := (predictions / "classes.txt").read_text().splitlines())
    labels = {each["id"]: classes.index(each["name"]) for each in data["categories"]}
    for image in data["images"]:
        objects = [
            (labels[each["category_id"]], Instance.from_rle(each["segmentation"]))
            for each in data["annotations"]
            if each["image_id"] == image["id"]
        ]
        mask = Image.open(predictions / "masks" / f"{Path(image['file_name']).stem}.png")
        table.add(painted(objects, Instance(), sizes[image["id"]]), np.asarray(mask))
    return table.miou()


def cpu_minutes() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) / 60


def run(work: Path, masks: str, model: str, recipe: str) -> dict[str, float]:
    own, train = work / masks, work / "train/instances.json"
    given = dict(human=train, boxes=work / "filled.json").get(masks)
    options = ["--config", "box_fast", "--masks", given] if given else ["--config", recipe]
    measure([*A2GNN, "label", train, "--out", own / "labels", *options])
    if not (kept := own / "cost.json").exists():
        start = cpu_minutes()
        command = ["train", own / "labels", "--model", model, "--backbone", "resnet18"]
        seconds, _ = measure([*A2GNN, *command, "--work-dir", own / "model"])
        kept.write_text(json.dumps(dict(minutes=seconds / 60, cpu=cpu_minutes() - start)))
    figures = json.loads(kept.read_bytes())
    for name in ("test", "mosaic") if masks == "ours" else ("test",):
        truth, out = work / name / "instances.json", own / name
        command = ["predict", own / "model", work / name / "images", "--ids", truth]
        figures["peak"] = measure([*A2GNN, *command, "--out", out])[1]
        figures[name] = score(truth, out)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("domains", type=Path, help="the folder with nuclei/ and polyps/")
    parser.add_argument("--work", type=Path, default=Path("work_dirs/training_benchmark"))
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=RUNS)
    parser.add_argument("--config", default="box", help="the recipe of our masks")
    args = parser.parse_args()
    print("| set | model | masks | test | mosaic | its peak GB | minutes | CPU minutes |")
    print("|" + " --- |" * 8)
    for name in args.runs:
        domain, masks = name.split(":")
        if not (work := args.work / domain).exists():
            split(args.domains / domain, work)
        if not (kept := work / masks / "figures.json").exists():
            kept.write_text(json.dumps(run(work, masks, RUNS[name], args.config)))
        figures = json.loads(kept.read_bytes())
        mosaic = "{mosaic:.1f} | {peak:.2f}" if "mosaic" in figures else " | "
        cells = f"{{test:.1f}} | {mosaic} | {{minutes:.1f}} | {{cpu:.1f}}".format(**figures)
        print(f"| {domain} | `{RUNS[name]}` | {masks} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
