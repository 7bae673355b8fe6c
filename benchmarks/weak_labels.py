"""What scribbles, clicks and tags are worth, and what A²GNN adds to them.

On VOC it uses the marks that are given. On each COCO file, a program clicks and scribbles in the
true masks. Those masks otherwise serve only for scoring.
"""

import argparse
import csv
import json
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from _common import coco_instance
from _marks import click_in, scribbles
from PIL import Image

from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.data.masks.painting import painted
from mmseg_a2gnn.labeling.pipeline import Pipeline
from mmseg_a2gnn.labeling.recipes import Recipe, load_recipe
from mmseg_a2gnn.labeling.run import Run
from mmseg_a2gnn.models.sam2.predictor import Sam2Predictor
from mmseg_a2gnn.ops.image import resize
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.structures import IGNORE, InputOptions, Instance, Sample
from mmseg_a2gnn.utils.devices import choose_device, default_modes
from mmseg_a2gnn.utils.dist import Team
from mmseg_a2gnn.utils.workers import default_workers

Objects = list[tuple[int, Instance]]
VARIANTS = dict(
    no_a2gnn={"propagation.weight": 0},
    spreading={"propagation.type": "LabelSpreading"},
    class_head={"propagation.weight": 0, "propagation.head_weight": 0.3},
)
COLUMNS = "sams_own", "point_dino", "point_sam2", "scribble", "scribble_dino", "scribble_sam2"


@dataclass
class Labeller:
    """Runs on one set share their features and stages, and a stopped run goes on."""

    work: Path
    only: str
    device: str | None

    def wants(self, name: str) -> bool:
        return bool(re.search(self.only, name))

    def __call__(self, name: str, data: Path, recipe: Recipe, **options: Any) -> Path | None:
        """The output folder, unless ``name``, which is SET/ROW, is not wanted."""
        if not self.wants(name):
            return None
        out, device = self.work / name, choose_device(self.device)
        dataset = read_dataset(data, InputOptions(**options), recipe["supervision"])
        pipeline = Pipeline(recipe, device, seed=0, amp=False)
        workers = default_workers() if device.type == "cpu" else 1
        run = Run(
            pipeline, dataset, OutputFolder(out), Team(), workers, common=out.parent / "common"
        )
        with default_modes(), run.finished():
            return out


def cells(figures: Iterable[float]) -> str:
    return "".join(" |" if np.isnan(x) else f" {x:.1f} |" for x in figures)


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


def on_voc(args: argparse.Namespace, label: Labeller) -> None:
    ids = [sample.id for sample in read_dataset(args.voc).samples]
    truths = {i: np.array(Image.open(args.voc / f"SegmentationClass/{i}.png")) for i in ids}
    parts = [truths, *({i: truths[i] for i in ids[half::2]} for half in (0, 1))]
    print("| run | mIoU | even images | odd images |\n" + "| --- " * 4 + "|")

    def row(name: str, recipe: Recipe, weak: Path | None) -> None:
        if out := label(f"voc/{name}", args.voc, recipe, weak=weak):
            print(f"| {name} |{cells(miou(out, part) for part in parts)}", flush=True)

    for kind, weak in dict(scribble=args.scribbles, point=args.clicks, tag=None).items():
        if weak or kind == "tag":
            for name in f"{kind}_dino", f"{kind}_sam2", kind:
                row(name, load_recipe(name), weak)
            for name, changes in VARIANTS.items():
                row(f"{kind}_dino-{name}", load_recipe(f"{kind}_dino", changes), weak)
            row(f"{kind}-no_a2gnn", load_recipe(kind, VARIANTS["no_a2gnn"]), weak)
    if args.scribbles and label.wants(f"voc/{(name := 'scribble_dino-no_background')}"):
        (bare := label.work / "no_background").mkdir(exist_ok=True)
        for path in args.scribbles.glob("*.png"):
            marks = np.array(Image.open(path))
            Image.fromarray(np.where(marks, marks, np.uint8(IGNORE))).save(bare / path.name)
        row(name, load_recipe("scribble_dino"), bare)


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
    """For each x and y, the mask that SAM scores best, at the size that it was made for."""
    embedding = sam.encode(image := read_image(sample.path), (1024, 1024))
    for click in clicks:
        logits, scores = sam.decode(embedding, None, click[None, None], np.ones((1, 1)), None, True)
        yield Instance.of(resize(logits[0, scores.argmax()], image.shape) > 0)


def on_other_set(path: Path, name: str, label: Labeller) -> Iterator[float]:
    """For each of ``COLUMNS``: the instance IoU from clicks, or the mIoU from scribbles."""
    work = label.work / name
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

    for column in COLUMNS:
        if not label.wants(run := f"{name}/{column}"):
            yield np.nan
        elif column == "sams_own":
            sam = Sam2Predictor().to(choose_device(label.device))
            yield mean_iou([m for s, _ in found for m in sams_own(sam, s, clicks[s.id])])
        elif column.startswith("point"):
            out = label(run, path, load_recipe(column), weak=work / "clicks.csv")
            made = json.loads((out / "instances.json").read_bytes())["annotations"]
            masks = {(each["image_id"], *each["click"]): each["segmentation"] for each in made}
            spots = [(s.image_id, int(x), int(y)) for s, _ in found for x, y in clicks[s.id]]
            yield mean_iou([Instance.from_rle(masks[spot]) for spot in spots])
        else:
            yield miou(label(run, path, load_recipe(column), weak=strokes, background=0), truths)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", type=Path, help="COCO files with masks")
    parser.add_argument("--voc", type=Path, help="a VOC root with class masks")
    parser.add_argument("--scribbles", type=Path, help="a folder of maps for those images")
    parser.add_argument("--clicks", type=Path, help="a file of clicks for them")
    parser.add_argument("--only", default="", help="a pattern for SET/RUN, such as voc/tag_dino$")
    parser.add_argument("--work-dir", type=Path, help="keep the output folders here")
    parser.add_argument("--device")
    args = parser.parse_args()
    names = [Path(str(path.parent).removesuffix("annotations")).name for path in args.sets]
    if len({*names, "voc"}) <= len(names):
        parser.error("a set is named by its folder, so those must differ, and none may be voc")
    with tempfile.TemporaryDirectory() as scratch:
        (work := args.work_dir or Path(scratch)).mkdir(parents=True, exist_ok=True)
        label, rows = Labeller(work, args.only, args.device), []
        if args.voc:
            on_voc(args, label)
        if args.sets:
            print(f"\n| set | {' | '.join(COLUMNS)} |\n" + "| --- " * (len(COLUMNS) + 1) + "|")
            for name, path in zip(names, args.sets, strict=True):
                rows.append(list(on_other_set(path, name, label)))
                print(f"| {name} |{cells(rows[-1])}", flush=True)
            print(f"| mean |{cells(np.mean(rows, 0))}")


if __name__ == "__main__":
    main()
