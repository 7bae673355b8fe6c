"""The time of `a2gnn check` on tiny images, and on ten times as many."""

import argparse
import io
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

from _common import A2GNN
from PIL import Image

PER_FOLDER = 500


def write_export(root: Path, count: int) -> None:
    """YOLO clips whose frames have the same names, so that every image needs a longer id."""
    Image.new("RGB", (16, 16)).save(photo := io.BytesIO(), "JPEG")
    for index in range(count):
        clip, frame = divmod(index, PER_FOLDER)
        images, labels = root / f"images/clip{clip}", root / f"labels/clip{clip}"
        if not frame:
            images.mkdir(parents=True)
            labels.mkdir(parents=True)
        (images / f"{frame:04d}.jpg").write_bytes(photo.getvalue())
        (labels / f"{frame:04d}.txt").write_text("0 .5 .5 .5 .5\n0 .25 .25 .25 .25\n")
    (root / "classes.txt").write_text("keg\n")


def seconds_to_check(count: int) -> tuple[float, float]:
    """On the clock, and of the CPU."""
    with tempfile.TemporaryDirectory() as folder:
        write_export(Path(folder), count)
        start, before = time.perf_counter(), sum(os.times()[2:4])
        done = subprocess.run([*A2GNN, "check", folder, "--json"], capture_output=True, check=True)
        seconds = time.perf_counter() - start, sum(os.times()[2:4]) - before
    assert json.loads(done.stdout)["counts"]["shapes"] == {"used": 2 * count}
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, default=10_000, help="in the smaller set")
    count = parser.parse_args().images
    small, large = seconds_to_check(count), seconds_to_check(10 * count)
    for name, a, b in zip(("clock", "CPU"), small, large, strict=True):
        print(f"{name}: {a:.1f} s for {count:,}, {b:.1f} s for {10 * count:,}; ratio {b / a:.1f}")


if __name__ == "__main__":
    main()
