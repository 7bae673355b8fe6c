"""What scribbles, clicks and tags are worth, and what A²GNN adds to them.

On VOC it uses the marks that are given. On each COCO file, a program clicks and scribbles in the
true masks. Those masks otherwise serve only for scoring.
"""

import argparse
import csv
import json
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from _common import A2GNN, coco_instance, measure
from _marks import click_in, scribbles
from PIL import Image

from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.data.masks.painting import painted
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.models.sam2.predictor import Sam2Predictor
from mmseg_a2gnn.models.sam2.windows import input_shape
from mmseg_a2gnn.ops.image import resize
from mmseg_a2gnn.structures import IGNORE, Instance, Sample

Objects = list[tuple[int, Instance]]


def label(data: Path, out: Path, recipe: str, *flags: object) -> tuple[float, float]:
    return measure([*A2GNN, "label", data, "--out", out, "--config", recipe, *flags])


def miou(out: Path, truths: dict[str, np.ndarray]) -> float:
    """Over the classes that the truths show."""
    counts = np.zeros((256, 256))
    for name, truth in truths.items():
        mask = np.array(Image.open(out / f"masks/{name}.png"))
        counts += np.bincount(256 * truth.ravel().astype(int) + mask.ravel(), None, 256**2).reshape(
            256, 256
        )
    counts = counts[:IGNORE]
    hits, shown = counts.diagonal(), counts.sum(1)
    return 100 * float(np.mean((hits / (shown + counts.sum(0)[:IGNORE] - hits + 1e-9))[shown > 0]))


def on_voc(args: argparse.Namespace, work: Path) -> None:
    ids = [sample.id for sample in read_dataset(args.voc).samples]
    truths = {i: np.array(Image.open(args.voc / f"SegmentationClass/{i}.png")) for i in ids}
    parts = [truths, *({i: truths[i] for i in ids[half::2]} for half in (0, 1))]
    runs = {"tag": []}
    if args.clicks:
        runs["point"] = ["--weak", args.clicks]
    if args.scribbles:
        runs["scribble"] = ["--weak", args.scribbles]
        (bare := work / "no_background").mkdir(exist_ok=True)
        for path in args.scribbles.glob("*.png"):
            marks = np.array(Image.open(path))
            Image.fromarray(np.where(marks, marks, np.uint8(IGNORE))).save(bare / path.name)
    print("| recipe | mIoU | even images | odd images | s an image | GB |\n" + "| --- " * 6 + "|")

    def row(title: str, out: Path, recipe: str, *flags: object) -> None:
        seconds, memory = label(args.voc, out, recipe, *flags)
        scores = " | ".join(f"{miou(out, part):.1f}" for part in parts)
        print(f"| {title} | {scores} | {seconds / len(ids):.2f} | {memory:.1f} |", flush=True)

    for kind, weak in runs.items():
        for recipe in kind, f"{kind}_dino", f"{kind}_sam2":
            row(f"`{recipe}`", work / recipe, recipe, *weak)
        # These keep the folder's trained stages, so their times leave the training out.
        changed = work / f"{kind}_dino", f"{kind}_dino", *weak, "--cfg-options"
        row("without A²GNN", *changed, "propagation.weight=0")
        row("label spreading in its place", *changed, "propagation.type=LabelSpreading")
        if kind == "scribble":
            row("no background strokes", work / "bare", "scribble_dino", "--weak", bare)


def true_objects(path: Path) -> Iterator[tuple[Sample, Objects]]:
    dataset, shapes = read_dataset(path), defaultdict(list)
    labels = {category: label for label, category in dataset.category_ids.items()}
    for each in json.loads(path.read_bytes())["annotations"]:
        if each.get("segmentation") and not each.get("iscrowd"):
            shapes[each["image_id"]].append((labels[each["category_id"]], each["segmentation"]))
    for sample in dataset.samples:
        size = sample.height, sample.width
        objects = [(label, coco_instance(shape, size)) for label, shape in shapes[sample.image_id]]
        yield sample, [each for each in objects if each[1].area]


def sams_own(sam: Sam2Predictor, sample: Sample, clicks: np.ndarray) -> Iterator[Instance]:
    """For each x and y, the mask that SAM scores best, on the view that ``point_sam2`` has."""
    image, settings = read_image(sample.path), load_recipe("point_sam2")["seeds"]
    side = settings["crowded_side" if len(clicks) >= settings["crowd"] else "side"]
    embedding = sam.encode(image, input_shape(np.array(image.shape[:2], float), side**2))
    for click in clicks:
        logits, scores = sam.decode(embedding, None, click[None, None], np.ones((1, 1)), None, True)
        yield Instance.of(resize(logits[0, scores.argmax()], image.shape) > 0)


def on_other_set(path: Path, work: Path, sam: Sam2Predictor) -> list[float]:
    """The instance IoUs from clicks, and then the mIoUs from scribbles."""
    found, rng = [pair for pair in true_objects(path) if pair[1]], np.random.default_rng(0)
    names, clicks, truths = read_dataset(path).classes, {}, {}
    (strokes := work / "scribbles").mkdir(parents=True, exist_ok=True)
    with (work / "clicks.csv").open("w", newline="") as stream:
        (table := csv.writer(stream)).writerow(["image", "x", "y", "class"])
        for sample, objects in found:
            size = sample.height, sample.width
            clicks[sample.id] = np.array([click_in(region, rng) for _, region in objects])
            for (value, _), click in zip(objects, clicks[sample.id], strict=True):
                table.writerow([sample.path.name, *click, names[value]])
            Image.fromarray(scribbles(objects, size)).save(strokes / f"{sample.id}.png")
            truths[sample.id] = painted(objects, Instance(), size)

    def mean_iou(masks: list[Instance]) -> float:
        true = [region for _, objects in found for _, region in objects]
        return 100 * float(np.mean([a.iou(b) for a, b in zip(masks, true, strict=True)]))

    figures = [mean_iou([m for s, _ in found for m in sams_own(sam, s, clicks[s.id])])]
    for recipe in "point_dino", "point_sam2":
        label(path, work / recipe, recipe, "--weak", work / "clicks.csv")
        made = json.loads((work / recipe / "instances.json").read_bytes())["annotations"]
        masks = {(each["image_id"], *each["click"]): each["segmentation"] for each in made}
        spots = [(s.image_id, int(x), int(y)) for s, _ in found for x, y in clicks[s.id]]
        figures.append(mean_iou([Instance.from_rle(masks[spot]) for spot in spots]))
    for recipe in "scribble", "scribble_dino", "scribble_sam2":
        label(path, work / recipe, recipe, "--weak", strokes, "--background", 0)
        figures.append(miou(work / recipe, truths))
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", type=Path, help="COCO files with masks")
    parser.add_argument("--voc", type=Path, help="a VOC root with class masks")
    parser.add_argument("--scribbles", type=Path, help="a folder of maps for those images")
    parser.add_argument("--clicks", type=Path, help="a file of clicks for them")
    parser.add_argument("--work-dir", type=Path, help="keep the output folders here")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (work := args.work_dir or Path(scratch)).mkdir(parents=True, exist_ok=True)
        if args.voc:
            on_voc(args, work)
        if args.sets:
            print(
                "\n| set | SAM's own choice | `point_dino` | `point_sam2` | `scribble` | "
                "`scribble_dino` | `scribble_sam2` |\n" + "| --- " * 7 + "|"
            )
            sam, rows = Sam2Predictor(), []
            for number, path in enumerate(args.sets):
                rows.append(on_other_set(path, work / f"set{number}", sam))
                print("|", path.parent.name, *(f"| {x:.1f}" for x in rows[-1]), "|", flush=True)
            print("| mean", *(f"| {x:.1f}" for x in np.mean(rows, 0)), "|")


if __name__ == "__main__":
    main()
