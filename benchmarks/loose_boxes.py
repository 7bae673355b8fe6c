"""The default recipe's mIoU when every side of every box moves outwards by up to a tenth."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from _common import write_coco

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.evaluation.scores import score_output
from mmseg_a2gnn.structures.boxes import corners


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    args = parser.parse_args()
    dataset, rng = read_dataset(args.data), np.random.default_rng(0)
    for sample in dataset.samples:
        for box, tight in zip(sample.boxes, corners(sample.boxes), strict=True):
            loose = tight + rng.uniform(0, 0.1, 4) * np.tile(box.bbox[2:], 2) * [-1, -1, 1, 1]
            x0, y0, x1, y1 = loose.clip(0, [sample.width, sample.height] * 2).tolist()
            box.bbox = x0, y0, x1 - x0, y1 - y0
    with tempfile.TemporaryDirectory() as folder:
        boxes = write_coco(Path(folder, "boxes.json"), dataset.classes, dataset.samples)
        out = PseudoLabeler().label_dataset(boxes, Path(folder, "out"))
        print(f"mIoU with loose boxes: {score_output(out, args.data)['miou']['final']:.2f}")


if __name__ == "__main__":
    main()
