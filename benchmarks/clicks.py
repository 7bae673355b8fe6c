"""What clicks in `a2gnn review` gain, for a user who clicks the middle of the largest error.

Each OUT is a folder that was labelled from the boxes of TRUTH, a COCO file with masks. The user
works on its least confident fifth, through the page's own API. Nothing is saved.
"""

from __future__ import annotations

import argparse
import json
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import wait
from pathlib import Path

import cv2
import numpy as np
from _common import coco_instance

from mmseg_a2gnn.output.items import Item
from mmseg_a2gnn.review.api import Api, application
from mmseg_a2gnn.review.shapes import unpacked
from mmseg_a2gnn.review.workspace import Workspace
from mmseg_a2gnn.structures import Instance
from mmseg_a2gnn.structures.instances import union

REPORTED = 0, 1, 3, 5


def least_confident(workspace: Workspace, truth: Path) -> Iterator[tuple[Item, Instance]]:
    """The first fifth of the queue, each with its true mask."""
    data, objects = json.loads(truth.read_bytes()), defaultdict(list)
    names = {image["id"]: Path(image["file_name"]).stem for image in data["images"]}
    for each in data["annotations"]:
        objects[names[each["image_id"]]].append(each)
    order = workspace.queue.order()
    for item in (workspace.item(*key) for key in order[: round(len(order) / 5)]):
        others = objects[Path(item.entry["path"]).stem]
        gaps = np.abs(np.subtract([each["bbox"] for each in others], item.bbox)).max(1)
        if gaps.min() > 2:
            raise SystemExit(f"{truth} lacks the box {item.bbox} of {item.entry['id']}.")
        size = item.entry["height"], item.entry["width"]
        yield item, coco_instance(others[gaps.argmin()]["segmentation"], size)


def next_click(region: Instance, true: Instance) -> list[int] | None:
    """x, y, and 1 if it adds: the deepest pixel of the largest connected error."""
    window = union([region, true]).window
    ours, theirs = region.crop(window), true.crop(window)
    errors = [
        (piece, adds)
        for adds, wrong in ((1, theirs & ~ours), (0, ours & ~theirs))
        for piece in Instance.at(window, wrong).pieces()
    ]
    if not errors:
        return None
    piece, adds = max(errors, key=lambda error: error[0].area)
    depth = cv2.distanceTransform(np.pad(piece.pixels, 1).astype(np.uint8), cv2.DIST_L2, 5)
    y, x = np.unravel_index(depth.argmax(), depth.shape)
    return [int(piece.left + x - 1), int(piece.top + y - 1), adds]


def play(out: Path, truth: Path) -> None:
    api = Api(Workspace(out))
    client, ious, seconds = application(api).test_client(), [], defaultdict(list)
    for item, true in least_confident(api.workspace, truth):
        start = time.perf_counter()
        wait(api.assistant.prepare([item]))
        seconds["prepare"].append(time.perf_counter() - start)
        key = dict(image=item.entry["id"], place=item.place)
        state = client.get("/api/item", query_string=key).json
        state.update(tool="click", label=item.labels[0], clicks=[])
        ious.append([])
        while True:
            (region,) = unpacked(state["parts"], (state["height"], state["width"])).values()
            ious[-1].append(100 * region.iou(true))
            if len(ious[-1]) > max(REPORTED):
                break
            if click := next_click(region, true):
                state["clicks"].append(click)
                start = time.perf_counter()
                state["parts"] = client.post("/api/tool", json=state).json
                seconds["click"].append(time.perf_counter() - start)
    means = " | ".join(f"{value:.1f}" for value in np.mean(ious, 0)[list(REPORTED)])
    median, slow = 1000 * np.percentile(seconds["click"], [50, 95])
    times = f"{median:.0f} | {slow:.0f} | {1000 * np.median(seconds['prepare']):.0f}"
    print(f"| {out.name} | {len(ious)} | {means} | {times} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", metavar="OUT TRUTH", nargs="+", type=Path)
    paths = parser.parse_args().paths
    if len(paths) % 2:
        parser.error("each OUT needs its TRUTH")
    print("| data | objects | IoU | 1 click | 3 | 5 | click, ms | 95% of clicks | preparing, ms |")
    print("| --- " * 9 + "|")
    for out, truth in zip(paths[::2], paths[1::2], strict=True):
        play(out, truth)


if __name__ == "__main__":
    main()
