"""One image at a time through a loaded PseudoLabeler, against GrabCut on the same images."""

import argparse
import time

import numpy as np
from _common import spread
from grabcut import plain_grabcut

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.structures.boxes import corners


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--images", type=int, default=30)
    args = parser.parse_args()
    samples, labeler, times = read_dataset(args.data).samples, PseudoLabeler(), []
    for sample in [samples[0], *samples[:: max(1, len(samples) // args.images)][: args.images]]:
        image, boxes = read_image(sample.path), corners(sample.boxes)
        start = time.perf_counter()
        labeler.label_image(image, boxes, [box.label for box in sample.boxes])
        middle = time.perf_counter()
        plain_grabcut(image, boxes)
        times.append((middle - start, time.perf_counter() - middle))
    ours, theirs = np.array(times[1:]).T  # the first warms up
    print(f"seconds an image: ours {ours.mean():.2f}, GrabCut {theirs.mean():.2f}")
    print(f"times faster: {theirs.sum() / ours.sum():.2f} in all; by image {spread(theirs / ours)}")


if __name__ == "__main__":
    main()
