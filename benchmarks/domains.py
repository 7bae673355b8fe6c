"""Mean instance IoU from boxes alone, of the default and of simple methods, on any COCO files.

Each TRUTH has masks, which serve only for scoring: labelling is given a copy without them. Its
images lie beside it, in `images/`, or where COCO keeps them.
"""

import argparse
import json
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
from _common import A2GNN, measure
from errors import image_rows
from scipy.stats import spearmanr

from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.evaluation.truth import CocoTruth
from mmseg_a2gnn.models.seeds.grabcut import grabcut
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.structures.boxes import box_window
from mmseg_a2gnn.structures.rle import encode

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


def score(entries: list[dict], truth: CocoTruth) -> np.ndarray:
    """``(2, N)``: each object's IoU and confidence."""
    return np.array([row[:2] for entry in entries for row in image_rows(entry, truth)]).T


def label(boxes: Path, out: Path, *flags: object) -> list[dict]:
    measure([*A2GNN, "label", boxes, "--out", out, *flags])
    folder = OutputFolder(out)
    return [folder.entry(image) for image in folder.finished_manifest()["images"]]


def redrawn(entry: dict, method: Method) -> dict:
    image, boxes = read_image(Path(entry["path"])), np.array([b["bbox"] for b in entry["boxes"]])
    masks = [
        encode(method(image, box), box_window(box, image.shape), image.shape[:2]) | dict(score=0)
        for box in (np.r_[b[:2], b[:2] + b[2:]] for b in boxes)
    ]
    return dict(entry, instances=masks)


def compare(path: Path, work: Path, flags: list[str]) -> list[str]:
    """One row of the table."""
    data, truth = json.loads(path.read_bytes()), CocoTruth(path)
    places = {sample.image_id: sample.path for sample in read_dataset(path).samples}
    data["images"] = [dict(i, file_name=str(places[i["id"]])) for i in data["images"]]
    for annotation in data["annotations"]:
        annotation.pop("segmentation", None)
    (boxes := work / "boxes/boxes.json").parent.mkdir(parents=True)
    boxes.write_text(json.dumps(data))

    entries = label(boxes, work / "default", *flags)
    shutil.copytree(work / "default", work / "without")  # the trained stages are the same
    without = label(boxes, work / "without", *flags, "--cfg-options", "propagation.weight=0")
    simple = [[redrawn(entry, method) for entry in entries] for method in METHODS.values()]
    ious, scores = score(entries, truth)
    means = [*(score(other, truth)[0].mean() for other in (*simple, without)), ious.mean()]
    ranks = f"{spearmanr(ious, scores)[0]:.2f}"
    return [str(len(ious)), *(f"{100 * mean:.1f}" for mean in means), ranks, f"{scores.mean():.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("truths", metavar="TRUTH", nargs="+", type=Path)
    parser.add_argument("--workers", default="0", help="default: one a core")
    parser.add_argument("--keep", type=Path, help="a new folder for the outputs")
    args = parser.parse_args()
    titles = [
        "data",
        "objects",
        *METHODS,
        "without A²GNN",
        "ours",
        "rank correlation",
        "mean score",
    ]
    print(f"| {' | '.join(titles)} |\n{'| --- ' * len(titles)}|", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for index, path in enumerate(args.truths):
            name = next(p.name for p in path.resolve().parents if p.name != "annotations")
            work = Path(args.keep or scratch, f"{index}-{name}")
            row = compare(path, work, ["--workers", args.workers] * (args.workers != "0"))
            print(f"| {name} | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
