"""Time and memory of the recipes for scribbles, clicks and tags, against SAM on the boxes.

Whole runs, with start-up and training, on every tenth image; then one recipe on all of them.
"""

import argparse
import shlex
import sys
import tempfile
from pathlib import Path

from _common import A2GNN, measure, write_coco

from mmseg_a2gnn.data.annotations.dataset import read_dataset

_SAM = "facebook/sam2.1-hiera-tiny"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("voc", type=Path, help="a VOC root")
    parser.add_argument("--scribbles", required=True, help="a folder of maps for its images")
    parser.add_argument("--clicks", required=True, help="a file of clicks for them")
    parser.add_argument("--every", type=int, default=10)
    parser.add_argument("--peer", help="a command to stand for plain SAM on those images")
    parser.add_argument("--scale", default="point_sam2", help="the recipe that labels all images")
    args = parser.parse_args()
    dataset = read_dataset(args.voc)
    few = dataset.samples[:: args.every][: len(dataset.samples) // args.every]
    weak = dict(scribble=["--weak", args.scribbles], point=["--weak", args.clicks], tag=[])
    with tempfile.TemporaryDirectory() as scratch:
        (split := Path(scratch, "few.txt")).write_text("\n".join(sample.id for sample in few))

        def label(recipe: str, *flags: object) -> tuple[float, float]:
            chosen = "--config", recipe, "--out", tempfile.mkdtemp(dir=scratch)
            return measure(
                [*A2GNN, "label", args.voc, *chosen, *weak[recipe.split("_")[0]], *flags]
            )

        boxes = write_coco(Path(scratch, "boxes.json"), dataset.classes, few)
        plain = [sys.executable, Path(__file__).with_name("_plain_sam.py"), _SAM, boxes]
        peer, memory = measure(shlex.split(args.peer) if args.peer else [*plain, f"{boxes}.out"])
        print(f"| {len(few)} images | seconds | times as fast as SAM | GB |\n" + "| --- " * 4 + "|")
        print(f"| plain SAM on the boxes | {peer:.0f} | | {memory:.1f} |")
        costs = {}
        for recipe in (f"{kind}_{models}" for kind in weak for models in ("dino", "sam2")):
            seconds, memory = costs[recipe] = label(recipe, "--split", split)
            print(
                f"| `{recipe}` | {seconds:.0f} | {peer / seconds:.1f} | {memory:.1f} |", flush=True
            )
        whole = label(args.scale)
        time, room = (many / some for many, some in zip(whole, costs[args.scale], strict=True))
        print(f"\n{args.scale} on {len(dataset.samples)} images: {whole[0]:.0f} s, ", end="")
        print(f"{time:.1f} times the time and {room:.2f} times the memory")


if __name__ == "__main__":
    main()
