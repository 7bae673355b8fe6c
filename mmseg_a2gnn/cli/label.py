"""``a2gnn label`` and ``a2gnn demo``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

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


def label(args: Namespace) -> None:
    if malformed := [option for option in args.cfg_options if "=" not in option]:
        raise InputError(f"--cfg-options: {malformed[0]!r} is not KEY=VALUE.")
    parsed = Namespace()
    DictAction([], "options")(None, parsed, args.cfg_options)  # type: ignore[arg-type]
    request = Request(args.config, parsed.options, args.supervision)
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
