"""``a2gnn label`` and ``a2gnn demo``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from mmengine.config import DictAction

from ..labeling.labeler import PseudoLabeler
from ..output.report.picture import before_and_after
from ..structures import InputOptions
from ..utils.console import is_first_rank
from ..utils.errors import InputError
from ..utils.files import write_atomic


def label(args: Namespace) -> None:
    if malformed := [option for option in args.cfg_options if "=" not in option]:
        raise InputError(f"--cfg-options: {malformed[0]!r} is not KEY=VALUE.")
    parsed = Namespace()
    DictAction([], "options")(None, parsed, args.cfg_options)  # type: ignore[arg-type]
    labeler = PseudoLabeler(
        args.config,
        cfg_options=parsed.options,
        supervision=args.supervision,
        device=args.device,
        seed=args.seed,
        amp=args.amp,
        workers=args.workers,
    )
    options = vars(InputOptions.among(vars(args)))
    out = labeler.label_dataset(
        args.data, args.out, update=args.update, force=args.force, **options
    )
    if is_first_rank():
        print(out / "report/index.html")


def demo(args: Namespace) -> None:
    import skimage

    boxes = Path(__file__).with_name("demo_boxes.json")
    photos = Path(skimage.__file__).with_name("data")
    split = boxes.with_name("train.txt")  # else scikit-image's other pictures get a warning
    out = PseudoLabeler().label_dataset(boxes, args.out, images=photos, split=split)
    write_atomic(out / "report/before_after.jpg", before_and_after(out))
    print(out / "report/index.html")
