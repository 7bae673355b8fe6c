"""``a2gnn eval``."""

from __future__ import annotations

import json
from argparse import Namespace

from ..evaluation.scores import score_output

_TITLES = {"seeds": "seeds", "propagation": "A²GNN", "final": "final"}


def evaluate(args: Namespace) -> None:
    figures = score_output(args.out, args.truth, args.stages, args.encoding)
    if args.json:
        print(json.dumps(figures))
        return
    tables = figures["iou"]
    rows = {name: [table.get(name, 0) for table in tables.values()] for name in tables["final"]}
    width = max(map(len, [*rows, "class IoU"]))
    print(f"{'class IoU':{width}}", *(f"{_TITLES[stage]:>6}" for stage in tables))
    for name, values in [*rows.items(), ("mIoU", figures["miou"].values())]:
        print(f"{name:{width}}", *(f"{value:6.2f}" for value in values))
    if "instance_iou" in figures:
        print(f"mean IoU of the objects: {figures['instance_iou']:.2f}")
    for threshold, value in figures.get("mask_ap", {}).items():
        print(f"mask AP at IoU {threshold}: {value:.2f}")
    if seeds := figures.get("seeds"):
        _print_seeds(seeds, width)


def _print_seeds(seeds: dict[str, dict[str, float | None]], width: int) -> None:
    print(f"\n{'seeds':{width}} precision  coverage")
    for name, row in seeds.items():
        cells = ("-" if value is None else f"{value:.2f}" for value in row.values())
        print(f"{name:{width}}", *(f"{cell:>9}" for cell in cells))
