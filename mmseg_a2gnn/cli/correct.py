"""``a2gnn export`` and ``a2gnn import``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from ..corrections.export import export_polygons
from ..corrections.merge import import_polygons
from ..output.store import OutputFolder


def export(args: Namespace) -> None:
    count = export_polygons(OutputFolder(args.out), args.format, Path(args.to), args.worst)
    print(f"Exported {count} images to {args.to}")


def import_files(args: Namespace) -> None:
    count = import_polygons(OutputFolder(args.out), [Path(file) for file in args.files])
    print(f"Imported corrections for {count} images into {args.out}")
