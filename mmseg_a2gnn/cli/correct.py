"""``a2gnn export`` and ``a2gnn import``."""

from __future__ import annotations

import shlex
from argparse import Namespace
from pathlib import Path
from statistics import fmean, median

from ..export.run import WRITERS, export_polygons
from ..output.folder import OutputFolder
from ..review.importing import import_corrections


def export(args: Namespace) -> None:
    target = Path(args.to).expanduser()
    done = export_polygons(OutputFolder(args.out), args.format, target, args.worst)
    print(f"Exported {done.splits.total()} images to {args.to}")
    if any(done.splits):
        print("Splits:", ", ".join(f"{name} {n}" for name, n in sorted(done.splits.items())))
    print("Photos:", ", ".join(f"{n} {how}" for how, n in done.photos.most_common()))
    if done.ious:
        print(
            f"Polygons lose {100 - 100 * fmean(done.ious):.2f} points of IoU on average over "
            f"{len(done.ious)} objects, and {100 - 100 * min(done.ious):.1f} at worst. The median "
            f"object has {median(done.points):.0f} vertices."
        )
    if not WRITERS[args.format].is_dataset:
        edited = args.to if args.format == "labelme" else "EDITED.xml"
        print(
            "When you have corrected them, run:", shlex.join(["a2gnn", "import", args.out, edited])
        )


def import_files(args: Namespace) -> None:
    files = [Path(file) for file in args.files]
    done = import_corrections(OutputFolder(args.out), files, args.only_changed)
    count = len(done.changed) + len(done.unchanged) * (not args.only_changed)
    print(f"Imported corrections for {count} images into {args.out}")
    if done.unchanged:
        fate = (
            "They were passed over."
            if args.only_changed
            else "They count as approved, and are kept as they are; --only-changed passes over "
            "such images."
        )
        print(f"{len(done.unchanged)} images had no change. {fate}")
    if count:
        print(
            "Next, run the same `a2gnn label` command as before, without --update, so that "
            f"these masks teach the others:\n    a2gnn label DATA --out {shlex.quote(args.out)}"
        )
