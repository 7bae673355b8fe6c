"""What a few human masks teach: the IoU of the other images, without them and with them.

Each TRUTH is a COCO file with masks, whose images lie beside it or in `images/`. The masks of the
images in a `few.json` beside it are given; without one, those of images drawn at random. The other
masks serve only for scoring, and for placing a click on each object under `--supervision point`.
"""

from __future__ import annotations

import argparse
import itertools
import json
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from _common import A2GNN, coco_instance, measure
from PIL import Image

from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.structures import Instance

STYLES = ("exact", "wide", "narrow", "shifted", "angular")


class Truth:
    """A COCO file's images by id, and the annotations of each that has masks."""

    def __init__(self, path: Path) -> None:
        self.path, self.data = path, json.loads(path.read_bytes())
        self.images = {image["id"]: image for image in self.data["images"]}
        self.objects: dict[int, list[dict[str, Any]]] = defaultdict(list)
        for each in self.data["annotations"]:
            if not each.get("iscrowd") and each.get("segmentation") and self.mask(each).any():
                self.objects[each["image_id"]].append(each)

    def mask(self, annotation: dict[str, Any]) -> np.ndarray:
        image = self.images[annotation["image_id"]]
        height, width = image["height"], image["width"]
        return coco_instance(annotation["segmentation"], (height, width)).crop(
            np.s_[0:height, 0:width]
        )

    def few(self) -> list[int]:
        if not (listed := self.path.with_name("few.json")).exists():
            return np.random.default_rng(0).permutation(list(self.objects))[:10].tolist()
        names = {image["file_name"] for image in json.loads(listed.read_bytes())["images"]}
        return [i for i in self.objects if self.images[i]["file_name"] in names]

    def write_masks(self, path: Path, images: list[int], style: str) -> Path:
        annotations = []
        for each in (each for image in images for each in self.objects[image]):
            mask = roughened(self.mask(each), style)
            annotations.append(dict(each, segmentation=Instance.of(mask).to_rle(mask.shape)))
        chosen = [self.images[image] for image in images]
        path.write_text(json.dumps(dict(self.data, images=chosen, annotations=annotations)))
        return path

    def write_clicks(self, path: Path) -> Path:
        """One on each object, where it is thickest."""
        names, rows = {c["id"]: c["name"] for c in self.data["categories"]}, ["image,x,y,class"]
        for image, objects in self.objects.items():
            for each in objects:
                padded = np.pad(self.mask(each), 1).astype(np.uint8)
                depth = cv2.distanceTransform(padded, cv2.DIST_L2, 3)
                y, x = np.subtract(np.unravel_index(depth.argmax(), depth.shape), 0.5)
                rows.append(
                    f"{self.images[image]['file_name']},{x},{y},{names[each['category_id']]}"
                )
        path.write_text("\n".join(rows))
        return path

    def score(self, out: Path, images: list[int]) -> float:
        """The mean IoU of the objects; without instances, that of each class in each image."""
        folder, ious = OutputFolder(out), []
        manifest = folder.manifest()
        for entry in map(folder.entry, manifest["images"]):
            objects = self.objects[entry["image_id"]] if entry["image_id"] in images else []
            if entry["instances"]:
                boxes = zip(entry["boxes"], entry["instances"], strict=True)
                ours = {
                    box["id"]: dict(instance, image_id=entry["image_id"]) for box, instance in boxes
                }
                pairs = [(self.mask(each), self.mask(ours[each["id"]])) for each in objects]
            else:
                mask = np.asarray(Image.open(folder.mask_path(entry["id"])))
                pairs = [
                    (np.any(masks, 0), mask == label)
                    for label, category in enumerate(manifest["category_ids"], 1)
                    if (masks := [self.mask(a) for a in objects if a["category_id"] == category])
                ]
            ious += [(a & b).sum() / (a | b).sum() for a, b in pairs]
        return 100 * float(np.mean(ious))


def roughened(mask: np.ndarray, way: str) -> np.ndarray:
    """As a hasty hand might draw it: out by about a twelfth of the object's size."""
    pixels, slip = np.ascontiguousarray(mask, np.uint8), max(1, round(mask.sum() ** 0.5 / 12))
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * slip + 1,) * 2)
    if way == "wide":
        return cv2.dilate(pixels, disc) > 0
    if way == "narrow" and (left := cv2.erode(pixels, disc)).sum() > mask.sum() / 2:
        return left > 0
    if way == "shifted":
        return (
            cv2.warpAffine(pixels, np.array([[1.0, 0, slip], [0, 1, slip]]), mask.shape[::-1]) > 0
        )
    if way == "angular":
        outlines = cv2.findContours(pixels, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
        corners = [cv2.approxPolyDP(outline, 2 * slip, True) for outline in outlines]
        return cv2.fillPoly(np.zeros_like(pixels), corners, (1,)) > 0
    return mask


def label(truth: Truth, out: Path, *flags: object) -> float:
    """Returns the seconds that it took."""
    return measure([*A2GNN, "label", truth.path, "--out", out, *flags])[0]


def pick(truth: Truth, plain: Path, rule: str) -> tuple[list[int], list[int]]:
    """The images whose masks are given, and those that are scored.

    The rules that ``export --worst`` is compared by choose from one half, and score the other.
    """
    if rule == "few":
        few = truth.few()
        return few, [image for image in truth.objects if image not in few]
    pool, others = list(truth.objects)[::2], list(truth.objects)[1::2]
    if rule == "random":
        return np.random.default_rng(0).permutation(pool)[:10].tolist(), others
    folder = OutputFolder(plain)
    entries = sorted(map(folder.entry, folder.manifest()["images"]), key=itemgetter("score", "id"))
    return [entry["image_id"] for entry in entries if entry["image_id"] in pool][:10], others


def compare(truth: Truth, work: Path, args: argparse.Namespace) -> Iterator[list[str]]:
    """The table's rows for one data set."""
    flags = ["--config", args.config or args.supervision, "--supervision", args.supervision]
    flags += ["--workers", args.workers]
    if args.supervision == "point":
        flags += ["--weak", truth.write_clicks(work / "clicks.csv")]
    seconds = label(truth, plain := work / "plain", *flags)
    for rule, count, style in itertools.product(args.pick, args.count, args.style):
        few, others = pick(truth, plain, rule)
        masks = truth.write_masks(work / "few.json", few[:count], style)
        folder = OutputFolder(work / f"{rule}-{count}-{style}")
        ratio = label(truth, folder.path, *flags, "--masks", masks) / seconds
        found = folder.findings("seeds", folder.manifest()["stages"]["seeds"])
        yield [
            truth.path.resolve().parent.name,
            f"{len(few[:count])}, {rule}, {style}",
            *(f"{truth.score(out, others):.1f}" for out in (plain, folder.path)),
            *(str(found.get(f"{key}_teaching", "")) for key in ("without", "with")),
            f"{ratio:.2f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("truths", metavar="TRUTH", nargs="+", type=Path)
    add("--count", nargs="+", type=int, default=[None], help="give only so many images' masks")
    add("--style", nargs="+", choices=STYLES, default=["exact"], help="how they are spoilt")
    add("--pick", nargs="+", choices=("few", "worst", "random"), default=["few"])
    add("--supervision", choices=("box", "point", "tag"), default="box")
    add("--config", help="default: the recipe that is named after the supervision")
    add("--workers", default="1")
    args = parser.parse_args()
    print("| data | images given | without | with | self-score: without | with | time ratio |")
    print("| --- " * 7 + "|")
    for path in args.truths:
        with tempfile.TemporaryDirectory() as work:
            for row in compare(Truth(path), Path(work), args):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
