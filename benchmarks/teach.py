"""Do the labels teach? Trains a laptop config on filled boxes, on our masks and on human masks.

A VOC root trains the segmentor, and is scored by mIoU. A COCO file trains Mask R-CNN, and is scored
by mask AP. Both are scored against human masks, on images that the model has not seen.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from _common import ROOT
from mmengine.config import Config

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.output.mask_files import png_bytes
from mmseg_a2gnn.structures import Instance
from mmseg_a2gnn.structures.boxes import box_window, corners, largest_first
from mmseg_a2gnn.utils.files import fingerprint, write_atomic

SOURCES = {"filled": "filled boxes", "ours": "our masks", "human": "human masks"}


class Segmentor:
    """A VOC root of links in ``root``, with a random split."""

    config = ROOT / "configs/a2gnn/voc_box_laptop.py"
    metric, unit, title = "mIoU", 1, "mIoU"

    def __init__(self, args: argparse.Namespace, root: Path) -> None:
        samples, count = read_dataset(args.data).samples, args.train_images or 250
        np.random.default_rng(0).shuffle(samples)
        self.root, self.train, self.unseen = root, samples[:count], samples[count:]
        for name in "JPEGImages", "Annotations", "SegmentationClass":
            (root / name).symlink_to(args.data.resolve() / name)
        for name, part in ("train", self.train), ("val", self.unseen):
            write_atomic(root / f"ImageSets/Segmentation/{name}.txt", "\n".join(s.id for s in part))

    def filled(self) -> Path:
        for sample in self.train:
            mask, boxes = np.zeros((sample.height, sample.width), np.uint8), corners(sample.boxes)
            for index in largest_first(boxes):
                mask[box_window(boxes[index], mask.shape)] = sample.boxes[index].label
            write_atomic(self.root / f"filled/{sample.id}.png", png_bytes(mask))
        return self.root / "filled"

    def ours(self) -> Path:
        return PseudoLabeler().label_dataset(self.root, self.root / "ours", split="train") / "masks"

    def human(self) -> Path:
        return self.root / "SegmentationClass"

    def options(self, labels: Path) -> dict[str, Any]:
        return {
            "train_dataloader.dataset.data_prefix.img_path": str(self.root / "JPEGImages"),
            "train_dataloader.dataset.data_prefix.seg_map_path": str(labels),
            "train_dataloader.dataset.ann_file": f"{self.root}/ImageSets/Segmentation/train.txt",
            "val_dataloader.dataset.data_root": str(self.root),
        }


class Detector:
    """COCO files in ``root``, with a random split."""

    config = ROOT / "configs/a2gnn/voc_box_mask_rcnn_laptop.py"
    metric, unit, title = "coco/segm_mAP", 100, "mask AP"

    def __init__(self, args: argparse.Namespace, root: Path) -> None:
        self.root, self.coco = root, json.loads(args.data.read_bytes())
        self.images = (args.images or args.data.with_name("images")).resolve()
        images = list(self.coco["images"])
        np.random.default_rng(0).shuffle(images)
        count = args.train_images or len(images) * 2 // 3
        self.train, self.unseen = images[:count], images[count:]
        self.truth = self._write("val", self.unseen, lambda annotation, shape: annotation)

    def _write(self, name: str, images: list[dict], change: Any) -> Path:
        shapes = {image["id"]: (image["height"], image["width"]) for image in images}
        kept = [a for a in self.coco["annotations"] if a["image_id"] in shapes]
        annotations = [change(a, shapes[a["image_id"]]) for a in kept]
        path = self.root / f"{name}.json"
        write_atomic(path, json.dumps(dict(self.coco, images=images, annotations=annotations)))
        return path

    def filled(self) -> Path:
        def fill(annotation: dict, shape: tuple[int, int]) -> dict:
            x, y, w, h = annotation["bbox"]
            window = box_window(np.array([x, y, x + w, y + h]), shape)
            return annotation | Instance.at(window).to_coco(shape)

        return self._write("filled", self.train, fill)

    def ours(self) -> Path:
        def box_alone(annotation: dict, shape: tuple[int, int]) -> dict:
            return {k: v for k, v in annotation.items() if k not in ("segmentation", "area")}

        boxes = self._write("boxes", self.train, box_alone)
        out = PseudoLabeler().label_dataset(boxes, self.root / "ours", images=self.images)
        return out / "instances.json"

    def human(self) -> Path:
        return self._write("human", self.train, lambda annotation, shape: annotation)

    def options(self, labels: Path) -> dict[str, Any]:
        classes = [category["name"] for category in self.coco["categories"]]
        data = dict(data_prefix=dict(img=str(self.images)), metainfo=dict(classes=classes))
        return {
            "model.roi_head.bbox_head.num_classes": len(classes),
            "model.roi_head.mask_head.num_classes": len(classes),
            "train_dataloader.dataset": dict(data, ann_file=str(labels)),
            "val_dataloader.dataset": dict(data, ann_file=str(self.truth)),
            "val_evaluator": [dict(type="CocoMetric", ann_file=str(self.truth), metric="segm")],
        }


def configure(task: Segmentor | Detector, labels: Path, seed: int) -> Path:
    """A new work folder with ``config.py`` in it."""
    work = Path(tempfile.mkdtemp(dir=task.root))
    config = Config.fromfile(task.config)
    config.merge_from_dict(task.options(labels) | {"custom_hooks": [], "randomness.seed": seed})
    config.dump(work / "config.py")
    return work


def train(task: Segmentor | Detector, work: Path) -> float:
    """The task's score after one training run, on one core."""
    command = [sys.executable, ROOT / "tools/train.py", work / "config.py", "--work-dir", work]
    variables = os.environ | dict(OMP_NUM_THREADS="1")
    subprocess.run(command, env=variables, check=True, stdout=subprocess.DEVNULL)
    last = next(work.glob("*/vis_data/scalars.json")).read_text().splitlines()[-1]
    return round(json.loads(last)[task.metric] * task.unit, 2)


def report(title: str, scores: dict[str, list[float]]) -> None:
    means = {source: np.mean(scores[source]) for source in SOURCES if source in scores}
    for source, mean in means.items():
        print(f"{SOURCES[source]}: {title} {mean:.1f}; by seed {scores[source]}")
    if len(means) == len(SOURCES) and (lead := means["human"] - means["filled"]) > 0:
        share = (means["ours"] - means["filled"]) / lead
        print(f"Human masks lead filled boxes by {lead:.1f}, and ours close {share:.0%} of that.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="a VOC root or a COCO file, with human masks")
    add("--images", type=Path, help="a COCO file's images; default: images/ beside it")
    add("--train-images", type=int, help="default: 250 of a VOC root, two thirds of a COCO file")
    add("--seeds", type=int, default=3)
    add("--only", nargs="+", choices=SOURCES, default=list(SOURCES), help="train on these alone")
    add("--scores", type=Path, help="a JSON file that keeps the scores, for a later --only")
    add("--jobs", type=int, default=min(4, os.cpu_count()), help="training runs at a time")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as root, ThreadPoolExecutor(args.jobs) as pool:
        task = (Detector if args.data.is_file() else Segmentor)(args, Path(root))
        if not task.unseen:
            parser.error(f"{args.data} has no image left to score on. Lower --train-images.")
        settings = Config.fromfile(task.config).to_dict()
        setup = fingerprint(args.data.resolve(), len(task.train), args.seeds, settings)
        kept = dict(setup=setup, scores={})
        if args.scores and args.scores.exists():
            kept = json.loads(args.scores.read_bytes())
            if kept.get("setup") != setup:
                parser.error(f"{args.scores} is of other data, seeds or settings. Name a new file.")
        print(f"Training on {len(task.train)} images, and scoring on {len(task.unseen)} others.")
        labels = {source: getattr(task, source)() for source in args.only}
        runs = {
            source: [pool.submit(train, task, configure(task, path, s)) for s in range(args.seeds)]
            for source, path in labels.items()
        }
        for source, seeds in runs.items():
            kept["scores"][source] = [run.result() for run in seeds]
            if args.scores:
                write_atomic(args.scores, json.dumps(kept))
    report(task.title, kept["scores"])


if __name__ == "__main__":
    main()
