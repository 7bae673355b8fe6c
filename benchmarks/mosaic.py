#!/usr/bin/env python3
"""Does one very large image cost and score what its parts do apart?

Lays the images of a COCO set with masks side by side, and runs each command on both forms.
"""

from __future__ import annotations

import argparse
import json
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from _common import A2GNN, coco_instance, measure
from PIL import Image

from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.output.mask_files import png_bytes
from mmseg_a2gnn.structures import Instance


def lay_out(source: Path, target: Path, times: int) -> None:
    """Fills rows from left to right, the tallest images first."""
    data = json.loads((source / "instances.json").read_bytes())
    images = sorted(data["images"] * times, key=lambda image: -image["height"])
    width = int(1.1 * np.sqrt(sum(image["width"] * image["height"] for image in images)))
    places, left, top, bottom = [], 0, 0, 0
    for image in images:
        if left + image["width"] > width:
            left, top = 0, bottom
        places.append((left, top))
        left, bottom = left + image["width"], max(bottom, top + image["height"])
    canvas, annotations = Image.new("RGB", (width, bottom), "grey"), []
    for image, (left, top) in zip(images, places, strict=True):
        canvas.paste(
            Image.fromarray(read_image(source / "images" / image["file_name"])), (left, top)
        )
        for each in (a for a in data["annotations"] if a["image_id"] == image["id"]):
            own = coco_instance(each["segmentation"], (image["height"], image["width"]))
            mask = Instance(own.pixels, own.left + left, own.top + top).to_coco((bottom, width))
            bbox = np.add(each["bbox"], [left, top, 0, 0]).tolist()
            annotations.append(each | mask | dict(id=len(annotations) + 1, image_id=1, bbox=bbox))
    (target / "images").mkdir(parents=True)
    canvas.save(target / "images/mosaic.png", compress_level=1)
    data["images"] = [dict(id=1, file_name="mosaic.png", width=width, height=bottom)]
    (target / "instances.json").write_text(json.dumps(data | dict(annotations=annotations)))


def instance_iou(truth: Path, out: Path) -> float:
    true, made = (json.loads((f / "instances.json").read_bytes()) for f in (truth, out))
    sizes = {image["id"]: (image["height"], image["width"]) for image in true["images"]}
    masks = {(a["image_id"], *a["bbox"]): a["segmentation"] for a in made["annotations"]}
    return 100 * np.mean([
        coco_instance(a["segmentation"], sizes[a["image_id"]]).iou(Instance.from_rle(mask))
        if mask else 0
        for a in true["annotations"]
        for mask in [masks.get((a["image_id"], *a["bbox"]))]
    ])  # fmt: skip


def run_all(
    data: Path, work: Path, flags: list[str], only_label: bool
) -> tuple[dict[str, tuple[float, float]], float]:
    """Each command's seconds and peak GB, and the instance IoU."""
    truth, out = data / "instances.json", work / "out"
    label = ["label", truth, "--images", data / "images", *flags, "--out"]
    commands = {
        "label": [*label, out],
        "label again": [*label, out],
        "eval": ["eval", out, truth],
        "export": ["export", out, "--format", "labelme", "--to", work / "export"],
        "import": ["import", work / "copy", work / "export"],
        "label --masks": [*label, work / "taught", "--masks", truth],
    }
    costs = {}
    for name, command in list(commands.items())[: 1 if only_label else None]:
        if name == "import":
            shutil.copytree(out, work / "copy")
        costs[name] = measure([*A2GNN, *command], XDG_CACHE_HOME=str(work / "cache"))
    return costs, instance_iou(data, out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", type=Path, help="a folder with images/ and instances.json")
    parser.add_argument("--times", type=int, default=1, help="use each image this often")
    parser.add_argument("--config", default="box")
    parser.add_argument("--only-label", action="store_true", help="leave out the other commands")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work, flags = Path(folder), ["--config", args.config]
        lay_out(args.set, work / "data", args.times)
        apart, apart_iou = run_all(args.set, work / "apart", flags, args.only_label)
        whole, whole_iou = run_all(work / "data", work / "mosaic", flags, args.only_label)
        mask = np.asarray(Image.open(work / "mosaic/out/masks/mosaic.png"))
        start = time.perf_counter()
        read_image(work / "data/images/mosaic.png"), png_bytes(mask)
        coding = time.perf_counter() - start
    print(
        f"{mask.size / 1e6:.0f} megapixels. IoU: {apart_iou:.2f} apart, {whole_iou:.2f} as one.\n"
    )
    print("| command | time ratio | less one decoding and encoding | peak GB |\n|" + " --- |" * 4)
    for name, (seconds, peak) in whole.items():
        base = apart[name][0] * args.times
        print(f"| `{name}` | {seconds / base:.2f} | {(seconds - coding) / base:.2f} | {peak:.2f} |")


if __name__ == "__main__":
    main()
