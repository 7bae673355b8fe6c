"""The table of speeds: whole runs against GrabCut, on a busy machine, and at ten times the size.

Each ratio is of two times from the same round. Whole runs include start-up and training, and the
first also compiles. Set A2GNN_FLOAT32=1 to go without bfloat16.
"""

import argparse
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
from _common import A2GNN, measure, spread, write_coco
from PIL import Image

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.evaluation.scores import score_output
from mmseg_a2gnn.ops.image import jitter_colour
from mmseg_a2gnn.structures import Box, Sample, WeakDataset
from mmseg_a2gnn.structures.boxes import corners
from mmseg_a2gnn.utils.resources import usable_cores

ROWS = "box", "box_fast", "scribble", "point", "tag", "busy", "label_image", "scale"
#: Each row's title, and the runs whose times it divides.
RATIOS = [
    ("box, times as fast as plain GrabCut", "plain", "box"),
    ("box_fast, times as fast as tuned GrabCut", "tuned", "box_fast"),
    *((f"{kind}s, times as fast as plain GrabCut", "plain", kind) for kind in ROWS[2:5]),
    ("box on a busy machine, times its quiet time", "busy", "box"),
    ("label_image on a busy machine, times its quiet time", "busy image", "label_image"),
    ("ten times the images, times the time", "scale", "box"),
]


@contextmanager
def busy_machine() -> Iterator[None]:
    """One other process for each core, which never rests."""
    command = [sys.executable, "-c", "while True: pass"]
    others = [subprocess.Popen(command) for _ in range(usable_cores())]
    try:
        yield
    finally:
        for process in others:
            process.kill()
            process.wait()


def augmented(sample: Sample, copy: int, folder: Path, rng: np.random.Generator) -> Sample:
    image, boxes = jitter_colour(read_image(sample.path), rng), sample.boxes
    if copy % 2:
        image = image[:, ::-1]
        boxes = [Box(b.label, (sample.width - b.bbox[0] - b.bbox[2], *b.bbox[1:])) for b in boxes]
    Image.fromarray(image).save(path := folder / f"{sample.id}-{copy}.jpg", quality=90)
    return Sample(path.stem, path, sample.width, sample.height, boxes=boxes)


def tenfold(dataset: WeakDataset, folder: Path) -> Path:
    """A COCO file in ``folder``, of ten altered copies of each image."""
    rng = np.random.default_rng(0)
    many = [augmented(s, copy, folder, rng) for copy in range(10) for s in dataset.samples]
    return write_coco(folder / "tenfold.json", dataset.classes, many)


def seconds_an_image(labeler: PseudoLabeler, dataset: WeakDataset, count: int = 20) -> float:
    samples, times = dataset.samples[:: max(1, len(dataset.samples) // count)][:count], []
    for sample in [samples[0], *samples]:  # the first warms up
        image, start = read_image(sample.path), time.perf_counter()
        labeler.label_image(image, corners(sample.boxes), [box.label for box in sample.boxes])
        times.append(time.perf_counter() - start)
    return statistics.mean(times[1:])


def commands(args: argparse.Namespace, dataset: WeakDataset, work: Path) -> dict[str, list]:
    """The whole runs of a round, in order."""
    rows, label = set(args.only), [*A2GNN, "label", "--out", work / "out"]
    grabcut = [sys.executable, Path(__file__).with_name("_grabcut.py"), args.data]
    runs: dict[str, list] = {}
    if rows & {"box", *ROWS[2:5]}:
        runs["plain"] = shlex.split(args.plain) if args.plain else grabcut
    if rows & {"box", "busy", "scale"}:
        runs["box"] = [*label, args.data, "--config", "box"]
    if "box_fast" in rows:
        runs["tuned"] = shlex.split(args.tuned) if args.tuned else [*grabcut, "--tuned"]
        runs["box_fast"] = [*label, args.data, "--config", "box_fast"]
    for kind, weak in ("scribble", args.scribbles), ("point", args.clicks), ("tag", None):
        if kind in rows and (weak or kind == "tag"):
            runs[kind] = [*label, args.data, "--config", kind, *["--weak", weak] * bool(weak)]
    if "busy" in rows:
        runs["busy"] = runs["box"]
    if "scale" in rows:
        runs["scale"] = [*label, tenfold(dataset, work), "--config", "box"]
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="a VOC root with masks, which serve only for the mIoU")
    parser.add_argument("--scribbles", help="without them, their row is left out")
    parser.add_argument("--clicks", help="likewise")
    parser.add_argument("--plain", help="a command to stand for plain GrabCut")
    parser.add_argument("--tuned", help="and one for tuned GrabCut")
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scale-repeats", type=int, help="fewer for the longest run")
    parser.add_argument("--keep", type=Path, help="a new folder for the first round's outputs")
    args = parser.parse_args()
    dataset, times, memory = read_dataset(args.data), defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        work, quality = Path(scratch), {}
        os.environ["NUMBA_CACHE_DIR"] = str(work / "compiled")
        runs = commands(args, dataset, work)
        for repeat in range(args.repeats):
            for name, command in runs.items():
                if name == "scale" and repeat >= (args.scale_repeats or args.repeats):
                    continue
                with busy_machine() if name == "busy" else nullcontext():
                    seconds, gigabytes = measure(command)
                times[name].append(seconds)
                memory[name].append(gigabytes)
                if name in ROWS[:5] and not repeat:
                    quality[name] = score_output(work / "out", args.data)["miou"]["final"]
                    if args.keep:
                        shutil.copytree(work / "out", args.keep / name)
                shutil.rmtree(work / "out", ignore_errors=True)
                print(
                    f"round {repeat + 1}, {name}: {seconds:.1f} s, {gigabytes:.2f} GB", flush=True
                )
            if "label_image" in args.only:
                times["label_image"].append(seconds_an_image(labeler := PseudoLabeler(), dataset))
                with busy_machine():
                    times["busy image"].append(seconds_an_image(labeler, dataset))

    print("| | ratio | seconds | GB | mIoU |\n| --- | --- | --- | --- | --- |")
    for title, above, below in RATIOS:
        if ratios := [a / b for a, b in zip(times[above], times[below], strict=False)]:
            ours = below if above in ("plain", "tuned") else above
            paired = (times[run][: len(ratios)] for run in (above, below))
            seconds = " / ".join(f"{statistics.median(values):.3g}" for values in paired)
            peak = f"{max(memory[ours]):.2f}" if memory[ours] else ""
            miou = f"{quality[ours]:.1f}" if ours in quality else ""
            print(f"| {title} | {spread(ratios)} | {seconds} | {peak} | {miou} |")
    if ratios := [a / b for a, b in zip(memory["scale"], memory["box"], strict=False)]:
        print(f"| ten times the images, times the memory | {spread(ratios)} | | | |")


if __name__ == "__main__":
    main()
