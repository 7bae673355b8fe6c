"""GrabCut on every box of a data set, on every core: what the whole runs are timed against."""

import argparse
import multiprocessing
from functools import partial

import cv2
import numpy as np

from mmseg_a2gnn.data.annotations.dataset import read_dataset
from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.structures import Sample

# Nothing here may import torch: its start-up would count against GrabCut.


def plain_grabcut(image: np.ndarray, boxes: np.ndarray, rounds: int = 5) -> list[np.ndarray]:
    """What a user would write without us: on the whole image, for each x0, y0, x1, y1."""
    masks = []
    for x0, y0, x1, y1 in boxes:
        state = np.zeros(image.shape[:2], np.uint8)
        state[int(y0) : int(np.ceil(y1)), int(x0) : int(np.ceil(x1))] = cv2.GC_PR_FGD
        if (state == cv2.GC_BGD).sum() < 20:
            state[[0, -1]] = state[:, [0, -1]] = cv2.GC_BGD
        if np.count_nonzero(state) >= 5:  # one pixel for each of its colour clusters
            cv2.grabCut(image, state, None, None, None, rounds, cv2.GC_INIT_WITH_MASK)
        masks.append(state & 1)
    return masks


def tuned_grabcut(image: np.ndarray, boxes: np.ndarray) -> list[np.ndarray]:
    """On a crop round each box, of at most 200 pixels a side. Each mask spans its crop."""
    masks = []
    for box in boxes:
        margin = (box[2:] - box[:2]) / 5 + 2
        low, high = (box[:2] - margin).clip(0).astype(int), (box[2:] + margin).astype(int)
        crop = image[low[1] : high[1], low[0] : high[0]]
        scale = min(1, 200 / max(crop.shape))
        crop = cv2.resize(crop, np.ceil(np.multiply(crop.shape[1::-1], scale)).astype(int))
        masks += plain_grabcut(crop, (box - np.tile(low, 2))[None] * scale)
    return masks


def cut(sample: Sample, tuned: bool = False) -> None:
    cv2.setNumThreads(1)
    boxes = np.array([box.bbox for box in sample.boxes]).reshape(-1, 4)
    boxes[:, 2:] += boxes[:, :2]
    (tuned_grabcut if tuned else plain_grabcut)(read_image(sample.path), boxes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--tuned", action="store_true")
    args = parser.parse_args()
    with multiprocessing.Pool() as pool:
        pool.map(partial(cut, tuned=args.tuned), read_dataset(args.data).samples, 2)


if __name__ == "__main__":
    main()
