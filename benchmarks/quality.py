"""How good the masks from boxes are, beside simple methods, and whether their scores tell.

Each TRUTH is a COCO file or a VOC root. Its masks serve only for scoring: labelling is given a
copy of the boxes alone.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from _common import A2GNN, coco_instance, measure, write_coco
from PIL import Image
from pycocotools import mask as coco_mask
from scipy.optimize import linear_sum_assignment
from scipy.stats import spearmanr

from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.data.masks.painting import painted
from mmseg_a2gnn.evaluation.confusion import Confusion
from mmseg_a2gnn.evaluation.scores import score_output
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.models.seeds.grabcut import grabcut
from mmseg_a2gnn.structures import IGNORE, Instance, Sample, WeakDataset
from mmseg_a2gnn.structures.boxes import box_window, corners
from mmseg_a2gnn.structures.instances import instances_in

#: From uint8 RGB and x0, y0, x1, y1 to a bool mask of the box's pixels.
Method = Callable[[np.ndarray, np.ndarray], np.ndarray]


def filled(image: np.ndarray, box: np.ndarray) -> np.ndarray:
    return np.ones(image[box_window(box, image.shape)].shape[:2], bool)


def ellipse(image: np.ndarray, box: np.ndarray) -> np.ndarray:
    down, across = ((np.arange(n) + 0.5) / n * 2 - 1 for n in filled(image, box).shape)
    return np.hypot(down[:, None], across) <= 1


def threshold(image: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Otsu's. The object is the side that the box holds more of than its surroundings do."""
    inside, around = (
        cv2.GaussianBlur(cv2.cvtColor(image[window], cv2.COLOR_RGB2GRAY), (0, 0), 1)
        for window in (box_window(box + grow, image.shape) for grow in (0, np.r_[-4, -4, 4, 4]))
    )
    level = cv2.threshold(inside, 0, 1, cv2.THRESH_OTSU)[0]
    return inside > level if (inside > level).mean() >= (around > level).mean() else inside <= level


def cut(image: np.ndarray, box: np.ndarray) -> np.ndarray:
    mask = grabcut(image, box, rounds=3, max_side=160) > 0.5
    return mask if mask.mean() > 0.15 else filled(image, box)


METHODS: dict[str, Method] = dict(box=filled, ellipse=ellipse, threshold=threshold, GrabCut=cut)
WITHOUT = "without A²GNN"
SAM = "facebook/sam2.1-hiera-tiny"


def true_objects(path: Path, samples: list[Sample]) -> Iterator[tuple[list[Instance], Instance]]:
    """For each sample, its human masks and the pixels that are not scored."""
    annotations = defaultdict(list)
    for each in [] if path.is_dir() else json.loads(path.read_bytes())["annotations"]:
        if each.get("segmentation") and not each.get("iscrowd"):
            annotations[each["image_id"]].append(each["segmentation"])
    for sample in samples:
        if (png := path / f"SegmentationObject/{sample.id}.png").exists():
            objects = instances_in(np.array(Image.open(png)))
            void = objects.pop(IGNORE, Instance())
            yield list(objects.values()), void
        else:
            shape = sample.height, sample.width
            yield [coco_instance(each, shape) for each in annotations[sample.image_id]], Instance()


def loosen(samples: list[Sample]) -> None:
    """Move every side of every box outwards by up to a tenth."""
    rng = np.random.default_rng(0)
    for sample in samples:
        for box, tight in zip(sample.boxes, corners(sample.boxes), strict=True):
            loose = tight + rng.uniform(0, 0.1, 4) * np.tile(box.bbox[2:], 2) * [-1, -1, 1, 1]
            x0, y0, x1, y1 = loose.clip(0, [sample.width, sample.height] * 2).tolist()
            box.bbox = x0, y0, x1 - x0, y1 - y0


def object_figures(
    path: Path, samples: list[Sample], outs: dict[str, Path], methods: dict[str, Method]
) -> dict[str, np.ndarray]:
    """By true object: each method's IoU, ``score``, and its box's ``side`` and ``overlap``."""
    made, figures = defaultdict(list), defaultdict(list)
    for name, out in outs.items():
        for each in json.loads((out / "instances.json").read_bytes())["annotations"]:
            made[name, each["image_id"]].append(each)
    truths = zip(samples, true_objects(path, samples), strict=True)
    for number, (sample, (objects, void)) in enumerate(truths):
        if not (objects := [each for each in objects if each.area]) or not sample.boxes:
            continue
        image, boxes = read_image(sample.path), np.array([box.bbox for box in sample.boxes])
        fit = coco_mask.iou(np.array([each.bbox for each in objects]), boxes, [0] * len(boxes))
        overlap = (coco_mask.iou(boxes, boxes, [0] * len(boxes)) - np.eye(len(boxes))).max(1)
        for i, j in zip(*linear_sum_assignment(-fit), strict=True):
            window = box_window(box := corners([sample.boxes[j]])[0], image.shape)
            masks = {name: Instance.at(window, draw(image, box)) for name, draw in methods.items()}
            masks |= {
                name: Instance.from_rle(made[name, number][j]["segmentation"]) for name in outs
            }
            for name, mask in masks.items():
                figures[name].append(100 * objects[i].iou(mask.where(~void.crop(mask.window))))
            figures["score"].append(made["ours", number][j]["score"])
            figures["side"].append(np.prod(boxes[j, 2:]) ** 0.5)
            figures["overlap"].append(overlap[j])
    return {name: np.array(values) for name, values in figures.items()}


def details(figures: dict[str, np.ndarray]) -> Iterator[str]:
    """Where our masks go wrong."""
    iou, side, overlap = figures["ours"], figures["side"], figures["overlap"]
    groups = {
        "side under 32 px": side < 32,
        "32 to 96 px": (side >= 32) & (side < 96),
        "96 px and more": side >= 96,
        "box overlaps none by 0.1 IoU": overlap < 0.1,
        "box overlaps another": overlap >= 0.1,
    }
    for name, chosen in groups.items():
        if chosen.any():
            yield f"instance IoU, {name}: {iou[chosen].mean():.1f} (n={chosen.sum()})"
    found, bad = (iou[figures["score"].argsort()[: len(iou) // 5]] < 50).sum(), (iou < 50).sum()
    yield f"the least confident fifth holds {found} of the {bad} masks under 0.5 IoU"


def cost(command: list[object], images: int) -> str:
    """Run it. CPU seconds stay true on a busy machine, where the others do not."""
    before = sum(os.times()[2:4])
    seconds, peak = measure(command)
    busy = sum(os.times()[2:4]) - before
    return f"{seconds / images:.2f} s and {busy / images:.2f} CPU s an image, {peak:.1f} GB"


def objects_miou(voc: Path, dataset: WeakDataset, out: Path, every: int) -> float:
    """Of the objects in ``out``, the smaller on top, on every so many images."""
    objects, table = defaultdict(list), Confusion(dataset.classes)
    for each in json.loads((out / "instances.json").read_bytes())["annotations"]:
        region = Instance.from_rle(each["segmentation"])
        objects[each["image_id"]].append((each["category_id"], region))
    for number, sample in list(enumerate(dataset.samples))[::every]:
        truth = np.array(Image.open(voc / f"SegmentationClass/{sample.id}.png"))
        table.add(truth, painted(objects[number], Instance(), truth.shape))
    return table.miou()


def against_sam(path: Path, dataset: WeakDataset, ours: Path, every: int) -> Iterator[str]:
    """Plain SAM's scores on every so many images, beside ours on the same, and its cost."""
    theirs, samples = ours.with_name("sam"), dataset.samples
    theirs.mkdir()
    some = [s if i % every == 0 else replace(s, boxes=[]) for i, s in enumerate(samples)]
    command = [sys.executable, Path(__file__).with_name("_plain_sam.py"), SAM]
    command += [write_coco(theirs / "boxes.json", dataset.classes, some), theirs / "instances.json"]
    yield f"SAM takes {cost(command, count := len(samples[::every]))}"
    figures = object_figures(path, some, dict(ours=ours, SAM=theirs), {})
    ious = (f"{name} {figures[name].mean():.1f}" for name in ("SAM", "ours"))
    yield f"instance IoU on {count} images: {', '.join(ious)}"
    if path.is_dir():
        yield f"SAM's mIoU on them: {objects_miou(path, dataset, theirs, every):.1f}"


def label(boxes: Path, args: argparse.Namespace, images: int) -> tuple[dict[str, Path], str]:
    """Our output, that without A²GNN's answer if the recipe blends it in, and the first's cost."""
    command = [*A2GNN, "label", boxes, "--config", args.config]
    command += ["--workers", args.workers] if args.workers else []
    outs = dict(ours=boxes.parent.with_name("ours"))
    spent = cost([*command, "--out", outs["ours"]], images)
    if WITHOUT in args.columns and "weight" in (load_recipe(args.config)["propagation"] or {}):
        # The copy brings the trained stages, which are the same.
        outs[WITHOUT] = shutil.copytree(outs["ours"], outs["ours"].with_name("without"))
        measure([*command, "--out", outs[WITHOUT], "--cfg-options", "propagation.weight=0"])
    return outs, spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("truths", metavar="TRUTH", nargs="+", type=Path)
    add("--config", default="box", help="a recipe for boxes")
    add("--loose", action="store_true", help=loosen.__doc__)
    add("--details", action="store_true", help="also the mIoU, and the IoU by size and overlap")
    add("--sam", type=int, metavar="N", help="also run plain SAM 2.1, on every Nth image")
    add("--workers", type=int, help="default: one a core")
    add("--keep", type=Path, help="a new folder for the outputs")
    add("--skip", nargs="+", default=[], choices=("simple", "without"), help="columns to leave out")
    args, notes = parser.parse_args(), []
    methods = {} if "simple" in args.skip else METHODS
    args.columns = columns = [*methods, *[WITHOUT] * ("without" not in args.skip), "ours"]
    titles = ["data", "objects", *columns, "rank correlation", "mean score"]
    print(f"| {' | '.join(titles)} |\n{'| --- ' * len(titles)}|", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for index, path in enumerate(map(Path.resolve, args.truths)):
            name = next(
                p.name for p in (path, *path.parents) if p.is_dir() and p.name != "annotations"
            )
            (work := Path(args.keep or scratch, f"{index}-{name}", "boxes")).mkdir(parents=True)
            dataset = read_dataset(path)
            if args.loose:
                loosen(dataset.samples)
            boxes = write_coco(work / "boxes.json", dataset.classes, dataset.samples)
            outs, spent = label(boxes, args, len(dataset.samples))
            notes.append(f"{name}: ours takes {spent}")
            if args.sam:
                lines = against_sam(path, dataset, outs["ours"], args.sam)
                notes += [f"{name}: {line}" for line in lines]
            figures = object_figures(path, dataset.samples, outs, methods)
            ious, scores = figures["ours"], figures["score"]
            row = [name, str(len(ious))]
            row += [f"{figures[key].mean():.1f}" if key in figures else "" for key in columns]
            row += [f"{spearmanr(ious, scores)[0]:.2f}", f"{scores.mean():.2f}"]
            print(f"| {' | '.join(row)} |", flush=True)
            if args.details:
                mious = {key: score_output(out, path)["miou"]["final"] for key, out in outs.items()}
                notes += [f"{name}: mIoU, {key}: {miou:.2f}" for key, miou in mious.items()]
                notes += [f"{name}: {line}" for line in details(figures)]
    print(*notes, sep="\n")


if __name__ == "__main__":
    main()
