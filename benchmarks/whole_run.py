"""The whole default run, start-up and training included, against GrabCut on every core."""

import argparse
import multiprocessing
import shlex
import tempfile
import time
from pathlib import Path

from _common import A2GNN, measure, spread
from grabcut import cut

from mmseg_a2gnn.data.annotations.dataset import read_dataset


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--against", help="another command to compare with")
    parser.add_argument(
        "--also", action="append", default=[], help="options for one more run of `a2gnn label`"
    )
    parser.add_argument("--keep", type=Path, help="a new folder for the last outputs")
    args = parser.parse_args()
    samples = read_dataset(args.data).samples
    ratios: dict[str, list[float]] = {options: [] for options in ["", *args.also]}
    for repeat in range(args.repeats):
        if args.against:
            theirs = measure(shlex.split(args.against))[0]
        else:
            start = time.perf_counter()
            with multiprocessing.Pool() as pool:
                pool.map(cut, samples, 2)
            theirs = time.perf_counter() - start
        print(f"GrabCut: {theirs:.0f} s", flush=True)
        for index, options in enumerate(ratios):
            with tempfile.TemporaryDirectory() as scratch:
                out = (
                    args.keep / str(index) if args.keep and repeat + 1 == args.repeats else scratch
                )
                command = [*A2GNN, "label", args.data, "--out", out, *shlex.split(options)]
                ours, memory = measure(command)
            print(f"{options or 'default'}: {ours:.0f} s, {memory:.2f} GB", flush=True)
            ratios[options].append(theirs / ours)
    for options, values in ratios.items():
        print(f"times faster, {options or 'default'}: {spread(values)}")


if __name__ == "__main__":
    main()
