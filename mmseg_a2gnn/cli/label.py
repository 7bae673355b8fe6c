"""``a2gnn label`` and ``a2gnn demo``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from mmengine.config import DictAction

from ..labeling.choice import COMMAND, Request, choose_recipe
from ..labeling.labeler import PseudoLabeler
from ..output.report.picture import before_and_after
from ..structures import InputOptions
from ..utils.console import is_first_rank
from ..utils.devices import choose_device
from ..utils.dist import Team, join_team
from ..utils.errors import InputError
from ..utils.files import write_atomic


def parse_options(words: list[str], flag: str = "--cfg-options") -> dict[str, Any]:
    """``KEY=VALUE``, read as mmengine's tools read it."""
    if malformed := [option for option in words if "=" not in option]:
        raise InputError(f"{flag}: {malformed[0].rstrip(']')!r} is not KEY=VALUE.")
    try:
        DictAction([], "options")(None, parsed := Namespace(), words)  # type: ignore[arg-type]
    except AssertionError as error:
        raise InputError(f"{flag}: {error}. Close each bracket.") from error
    return parsed.options


def label(args: Namespace) -> None:
    request = Request(args.config, parse_options(args.cfg_options), args.supervision)
    settings = dict(device=args.device, seed=args.seed, amp=args.amp, workers=args.workers)
    with join_team(choose_device(args.device)) as team:
        labeler = PseudoLabeler(choose_recipe(request, args.out, COMMAND, team), **settings)
        labeler.prepare(team)
        dataset = labeler.read(args.data, InputOptions.among(vars(args)), team)
        with labeler.labelled(dataset, args.out, team, update=args.update, force=args.force) as out:
            report = out / "report/index.html"
    if is_first_rank():
        print(report)


def demo(args: Namespace) -> None:
    import skimage

    boxes = Path(__file__).with_name("demo_boxes.json")
    photos = Path(skimage.__file__).with_name("data")
    split = boxes.with_name("train.txt")  # else scikit-image's other pictures get a warning
    labeler = PseudoLabeler(choose_recipe(Request(), args.out, COMMAND, Team()))
    out = labeler.label_dataset(boxes, args.out, images=photos, split=split)
    write_atomic(out / "report/before_after.jpg", before_and_after(out))
    print(out / "report/index.html")
