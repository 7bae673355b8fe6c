#!/usr/bin/env python3
"""Run a trained mmseg or mmdet model on new images, and write masks and overlays."""

import sys
from argparse import ArgumentParser
from contextlib import redirect_stdout
from pathlib import Path

from mmengine.config import DictAction

from mmseg_a2gnn import InputError


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("config", metavar="CONFIG", help="the config that the model was trained with")
    add("checkpoint", metavar="CHECKPOINT")
    add("images", metavar="IMAGES", nargs="+", help="image files, or folders of them")
    add("--out", required=True, metavar="DIR", type=Path, help="for masks/ and overlays/")
    add("--tile", type=int, metavar="N", help="predict in tiles of N pixels; 0 for whole images")
    add("--device", help="such as cpu or cuda:1; default: a GPU if there is one")
    add("--score-thr", type=float, default=0.3, help="draw detections this sure; default: 0.3")
    add("--ids", metavar="FILE", type=Path, help="a COCO file whose ids the results should have")
    add("--skip-bad", action="store_true", help="leave out damaged images, and list them")
    add("--cfg-options", nargs="+", action=DictAction, metavar="K=V", help="config changes")
    return parser


def main(argv: list[str] | None = None) -> int:
    parser = build_parser()
    args = parser.parse_args(argv)
    if not (
        Path(args.config).is_file() and args.config.endswith((".py", ".json", ".yaml", ".yml"))
    ):
        parser.error(f"{args.config} is not a config file. Name the config, then the checkpoint.")
    if not 0 <= args.score_thr <= 1:
        parser.error("--score-thr must be from 0 to 1.")

    # After parsing, since torch takes seconds.
    from mmseg_a2gnn.engine.launch import read_config
    from mmseg_a2gnn.engine.prediction.run import predict

    out = args.out.expanduser()
    names = "device", "score_thr", "ids", "skip_bad", "tile"
    options = {name: getattr(args, name) for name in names}
    try:
        with redirect_stdout(sys.stderr):  # where mmengine's warnings belong
            config = read_config(args.config, args.cfg_options or {})
            predict(config, args.checkpoint, args.images, out, **options)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    print(out)
    return 0


if __name__ == "__main__":
    sys.exit(main())
