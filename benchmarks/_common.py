"""What the benchmarks share."""

from __future__ import annotations

import itertools
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import psutil
from pycocotools import mask as coco_mask

from mmseg_a2gnn.structures import Instance, Sample

A2GNN = [sys.executable, "-m", "mmseg_a2gnn"]
ROOT = Path(__file__).resolve().parents[1]


def measure(command: Sequence[object], **variables: str) -> tuple[float, float]:
    """A command's seconds, and the peak GB of it and its workers, shared pages counted once."""
    start, peak, highest = time.perf_counter(), 0, 0
    ticks = itertools.count(1)
    process = psutil.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, env=os.environ | variables
    )
    while True:
        try:
            status = process.wait(timeout=0.1 if time.perf_counter() - start < 5 else 1)
            break
        except psutil.TimeoutExpired:
            try:
                family = [process, *process.children(recursive=True)]
                # The exact figure walks every page, which would slow the command: ask it seldom.
                rough = sum(p.memory_info().rss for p in family)
                if rough > 1.01 * highest or next(ticks) % 10 == 0:
                    peak = max(peak, sum(p.memory_full_info().pss for p in family))
                    highest = max(highest, rough)
            except psutil.Error:  # a worker has just ended
                continue
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return time.perf_counter() - start, peak / 2**30


def spread(values: Sequence[float]) -> str:
    return (
        f"{statistics.median(values):.2f} ({min(values):.2f} to {max(values):.2f}, n={len(values)})"
    )


def coco_instance(segmentation: list | dict, shape: Sequence[int]) -> Instance:
    """From any of COCO's three forms, in an image of ``shape``."""
    if isinstance(segmentation, list):
        segmentation = coco_mask.merge(coco_mask.frPyObjects(segmentation, *shape))
    elif isinstance(segmentation["counts"], list):
        segmentation = coco_mask.frPyObjects(segmentation, *shape)
    return Instance.from_rle(segmentation)


def write_coco(path: Path, classes: Sequence[str], samples: Sequence[Sample]) -> Path:
    """The samples' boxes and crowds, and no masks. Images are numbered from 0."""
    data = dict(
        categories=[dict(id=i, name=name) for i, name in enumerate(classes) if i],
        images=[dict(id=i, file_name=str(s.path)) for i, s in enumerate(samples)],
        annotations=[
            dict(image_id=i, category_id=box.label, bbox=box.bbox, iscrowd=crowd)
            for i, sample in enumerate(samples)
            for crowd, boxes in enumerate((sample.boxes, sample.crowds))
            for box in boxes
            if box.label
        ],
    )
    path.write_text(json.dumps(data))
    return path
