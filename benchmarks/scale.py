"""Time and peak memory of the default run on a data set, and on ten times its images."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from _common import A2GNN, measure, spread, write_coco
from PIL import Image

from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.ops.image import jitter_colour
from mmseg_a2gnn.structures import Box, Sample, WeakDataset


def augmented(sample: Sample, copy: int, folder: Path, rng: np.random.Generator) -> Sample:
    image, boxes = jitter_colour(read_image(sample.path), rng), sample.boxes
    if copy % 2:
        image = image[:, ::-1]
        boxes = [Box(b.label, (sample.width - b.bbox[0] - b.bbox[2], *b.bbox[1:])) for b in boxes]
    Image.fromarray(image).save(path := folder / f"{sample.id}-{copy}.jpg", quality=90)
    return Sample(path.stem, path, sample.width, sample.height, boxes=boxes)


def tenfold(dataset: WeakDataset, folder: Path) -> list[Path]:
    """Two COCO files in ``folder``: of one altered copy of each image, and of ten."""
    rng, count = np.random.default_rng(0), len(dataset.samples)
    many = [augmented(s, copy, folder, rng) for copy in range(10) for s in dataset.samples]
    return [write_coco(folder / f"{n}.json", dataset.classes, many[:n]) for n in (count, len(many))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--repeats", type=int, default=1)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        files, ratios = tenfold(read_dataset(args.data), Path(name)), []
        for repeat in range(args.repeats):
            costs = []
            for file in files:
                costs.append(measure([*A2GNN, "label", file, "--out", f"{file}-{repeat}"]))
                print(
                    f"{file.stem} images: {costs[-1][0]:.0f} s, {costs[-1][1]:.2f} GB", flush=True
                )
            ratios.append(np.divide(costs[1], costs[0]))
    time, memory = np.array(ratios).T
    print(f"times the time: {spread(time)}; times the memory: {spread(memory)}")


if __name__ == "__main__":
    main()
