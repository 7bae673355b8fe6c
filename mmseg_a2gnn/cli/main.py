"""The command line. Each command imports what it needs, so that the light ones start at once."""

from __future__ import annotations

import argparse
import gc
import importlib
import io
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

from .. import __version__
from ..utils.errors import InputError, RankError
from ..utils.resources import keep_freed_memory


def _add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        metavar="DATA",
        help="a VOC root, an annotation file, or a folder of them or of images",
    )
    add = parser.add_argument_group("input").add_argument
    add("--images", metavar="DIR", help="the images, if they are not beside the annotations")
    add("--split", metavar="NAME_OR_FILE", help="only these images: a split, or a list of ids")
    add("--classes", metavar="FILE", help="the class names in order, one a line; or voc")
    add("--skip-bad", action="store_true", help="leave out images with errors, and list them")
    add("--encoding", metavar="NAME", help="the code page of files that are not UTF-8, such as gbk")
    add(
        "--supervision",
        choices=("box", "scribble", "point", "tag"),
        help="the kind of label; default: box",
    )
    add("--weak", metavar="PATH", action="append", help="labels kept apart from DATA; may repeat")
    add("--saliency", metavar="DIR", help="grey PNGs that sharpen tags")
    add(
        "--background",
        metavar="N",
        help="the number of the background among numbered marks, or none if classes count from 0",
    )
    add("--unlabelled", type=int, choices=(0, 255), help="the value of a scribble map's ground")
    add(
        "--exif",
        choices=("auto", "applied", "ignored"),
        default="auto",
        help="what the labelling tool did with EXIF rotations, where the files do not tell",
    )


def _add_training(command: Callable[[str, str, str], argparse.ArgumentParser]) -> None:
    add = command("train", "training.train", "train a stock model on the masks").add_argument
    add("out", metavar="OUT")
    add(
        "--model",
        required=True,
        choices=("deeplabv3", "pspnet", "mask_rcnn"),
        help="the first two give each pixel a class; mask_rcnn tells objects apart",
    )
    add("--work-dir", required=True, metavar="DIR", help="a new folder, or a run to go on with")
    add(
        "--backbone",
        choices=("resnet18", "resnet50", "resnet101"),
        help="the network under the model; default: resnet18 on a CPU, resnet50 on a GPU",
    )
    add("--iters", type=int, metavar="N", help="the schedule's length; default: from the data")
    add("--val", metavar="TRUTH", help="human masks, for a true score")
    add(
        "--weights",
        metavar="SOURCE",
        help="the backbone's: a file, a hub model or none; default: timm's, from the hub",
    )
    add("--plan-for", choices=("cpu", "gpu"), help="size the run for this; default: this machine")
    add("--write-only", action="store_true", help="write DIR/config.py, and do not train")

    add = command("predict", "training.predict", "run a trained model on new images").add_argument
    add("work_dir", metavar="DIR", help="the --work-dir of `a2gnn train`")
    add("images", metavar="IMAGES", nargs="+", help="image files, or folders of them")
    add("--out", required=True, metavar="PREDICTIONS", help="for masks/ and overlays/")
    add("--tile", type=int, metavar="N", help="predict in tiles of N pixels; 0 for whole images")
    add("--device", help="such as cpu or cuda:1; default: a GPU if there is one")
    add("--score-thr", type=float, default=0.3, help="draw detections this sure; default: 0.3")
    add("--ids", metavar="FILE", help="a COCO file whose ids the results should have")
    add("--skip-bad", action="store_true", help="leave out damaged images, and list them")


def _add_research(command: Callable[[str, str, str], argparse.ArgumentParser]) -> None:
    add = command(
        "inspect", "research.inspect", "draw one image's way through the stages"
    ).add_argument
    add("out", metavar="OUT")
    add("id", metavar="ID", help="the name of its mask in OUT/masks, without .png")
    add("--to", required=True, metavar="DIR", help="for ID.png and ID.npz")
    add("--device", help="such as cpu or cuda:1; default: a GPU if there is one")

    parser = command("ablate", "research.ablate", "score variants of a recipe, as a table")
    _add_input(parser)
    add = parser.add_argument
    add("--truth", required=True, help="human masks, which serve for scoring alone")
    add("--out", required=True, metavar="DIR", help="a new folder, or an ablation to go on with")
    add("--config", required=True, metavar="RECIPE", help="a recipe's name or file")
    many: dict[str, Any] = dict(nargs="+", action="extend", default=[])
    add("--cfg-options", metavar="K=V", help="recipe changes, for all rows", **many)
    add("--vary", metavar="KEY=A,B", help="a row for each combination of these values", **many)
    add("--rows", metavar="FILE", help="a config with named rows")
    add("--seeds", type=int, default=1, metavar="N", help="run each row with so many random seeds")
    add("--device", help="such as cpu or cuda:1; default: a GPU if there is one")
    add("--workers", type=int, metavar="N", help="CPU processes; default: as for `a2gnn label`")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("a2gnn", description="Segmentation masks from weak labels.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, handler: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(handler=handler)
        return sub

    label = command("label", "label.label", "make a mask for every image and every box")
    _add_input(label)
    label.add_argument("--out", required=True, help="a new folder, or one from an earlier run")
    label.add_argument(
        "--masks", metavar="PATH", help="your own masks for some images; they are kept, and teach"
    )
    label.add_argument(
        "--config",
        metavar="RECIPE",
        help="a recipe's name or file; default: on a new folder, the labels' *_sam2 one",
    )
    label.add_argument(
        "--cfg-options",
        nargs="+",
        action="extend",
        default=[],
        metavar="K=V",
        help="recipe changes",
    )
    label.add_argument("--device", help="such as cpu or cuda:1; default: a GPU if there is one")
    label.add_argument("--seed", type=int, default=0)
    label.add_argument(
        "--update", action="store_true", help="label only what has changed, without training"
    )
    label.add_argument(
        "--force", action="store_true", help="train and label again, though nothing has changed"
    )
    label.add_argument("--amp", action="store_true", help="run the CNNs in float16 on a GPU")
    label.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="CPU processes; default: as many as the cores and memory allow",
    )

    check = command("check", "check.check", "read the input and list its problems")
    _add_input(check)
    check.add_argument("--json", action="store_true", help="print what was read as JSON")

    score = command("eval", "evaluate.evaluate", "score the masks against human ones")
    score.add_argument("out", metavar="OUT")
    score.add_argument("truth", metavar="TRUTH", help="human masks, in any form that --masks takes")
    score.add_argument("--stages", action="store_true", help="also score the seeds and A²GNN")
    score.add_argument("--encoding", metavar="NAME", help="TRUTH's code page, if it is not UTF-8")
    score.add_argument("--json", action="store_true", help="print the figures as JSON")

    review = command("review", "review.review", "look at the masks in a browser, and fix them")
    review.add_argument("out", metavar="OUT")
    review.add_argument(
        "--port", type=int, default=0, metavar="N", help="the port; default: a free one"
    )
    review.add_argument("--no-browser", action="store_true", help="only print the page's address")

    export = command("export", "correct.export", "write polygons to correct, or a whole data set")
    export.add_argument("out", metavar="OUT")
    export.add_argument(
        "--format",
        required=True,
        choices=("labelme", "cvat", "coco", "yolo"),
        help="labelme and cvat are for editing; coco and yolo are data sets to train on",
    )
    export.add_argument("--to", required=True, metavar="DIR", help="a new or empty folder")
    export.add_argument(
        "--worst", type=int, metavar="N", help="only the N images that are most worth correcting"
    )

    back = command("import", "correct.import_files", "bring corrected masks back")
    back.add_argument("out", metavar="OUT")
    back.add_argument(
        "files",
        metavar="FILES",
        nargs="+",
        help="LabelMe, CVAT or COCO files, or class PNGs, or their folder",
    )
    back.add_argument(
        "--only-changed",
        action="store_true",
        help="pass over images that you did not change; by default they count as approved",
    )

    _add_training(command)
    _add_research(command)

    models = command("models", "models.models", "list or fetch the hub's models that recipes use")
    models.add_argument(
        "sources", metavar="ID", nargs="*", help="these models instead, as OWNER/NAME[@REVISION]"
    )
    models.add_argument("--download", action="store_true", help="fetch those that are not here")
    models.add_argument(
        "--to", metavar="DIR", help="fetch them into this folder, for $A2GNN_MODELS to name"
    )

    demo = command("demo", "label.demo", "label four photos that come with scikit-image")
    demo.add_argument("--out", default="work_dirs/demo", help="default: %(default)s")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 2 for bad input, 1 for a failing machine, 130 for Ctrl-C."""
    args = build_parser().parse_args(argv)
    module, function = args.handler.split(".")
    if "OMP_WAIT_POLICY" not in os.environ:
        # Idle threads otherwise spin for milliseconds, on cores that other processes may need.
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")
    try:
        gc.disable()  # collecting while torch is imported costs a third of the import's time
        try:
            handler = getattr(importlib.import_module(f".{module}", __package__), function)
        finally:
            if argv is None:  # the process is ours
                gc.freeze()  # or else each worker and the exit would walk all those objects
                keep_freed_memory()
                if isinstance(sys.stdout, io.TextIOWrapper):  # names may be beyond the locale
                    sys.stdout.reconfigure(errors="backslashreplace")
            gc.enable()
        handler(args)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, RankError) as error:
        print(f"error: {error}\nOnce that is mended, the same command goes on.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nStopped. The same command goes on from here.", file=sys.stderr)
        return 130
    return 0
