"""The rows of an ablation, from ``--vary`` and ``--rows``, and its table."""

from __future__ import annotations

import csv
import io
import itertools
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mmengine.config import Config

from ..utils.errors import InputError

FIGURES = {"miou": "mIoU", "instance_iou": "instance IoU"}


class Row(NamedTuple):
    """Changes to the recipe, by dotted key. ``published`` is a paper's figure, to show beside."""

    name: str
    options: dict[str, Any]
    published: float | None = None


def plan_rows(file: str | Path | None, varied: Mapping[str, Sequence[Any]]) -> list[Row]:
    """Each row of ``file`` with each combination of the ``varied`` keys' values."""
    rows = []
    for row in _read(Path(file)) if file else [Row("", {})]:
        for values in itertools.product(*varied.values()):
            options = dict(zip(varied, values, strict=True))
            name = " ".join(filter(None, [row.name, *(f"{k}={v}" for k, v in options.items())]))
            rows.append(Row(name or "as it is", row.options | options, row.published))
    if len({row.name for row in rows}) < len(rows):
        raise InputError("--vary lists a value twice. Name each once.")
    return rows


def _read(path: Path) -> list[Row]:
    try:
        config = Config.fromfile(path).to_dict()
    except Exception as error:  # a config is a program
        raise InputError(f"--rows: {path} cannot be read as a config: {error}") from error
    rows, published = config.get("rows"), config.get("published", {})
    if not (rows and isinstance(rows, dict) and all(isinstance(r, dict) for r in rows.values())):
        raise InputError(
            f'{path} needs `rows`, from names to changes: rows = {{"no CRF": {{"crf": None}}}}'
        )
    if strays := published.keys() - rows.keys():
        raise InputError(f"{path}: `published` has {min(strays)}, which `rows` lacks. Mend it.")
    return [Row(str(name), options, published.get(name)) for name, options in rows.items()]


def _spread(runs: Sequence[Mapping[str, float]], key: str) -> tuple[Any, Any]:
    """The mean and the standard deviation over the seeds, or None for what there is not."""
    values = [run[key] for run in runs if key in run]
    mean = statistics.mean(values) if values else None
    return mean, statistics.stdev(values) if len(values) > 1 else None


def as_csv(results: Sequence[tuple[Row, Sequence[Mapping[str, float]]]]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["row", *(k + end for k in FIGURES for end in ("", "_std")), "seeds"])
    for row, runs in results:
        figures = (value for key in FIGURES for value in _spread(runs, key))
        writer.writerow([row.name, *("" if v is None else f"{v:.3f}" for v in figures), len(runs)])
    return text.getvalue()


def as_markdown(results: Sequence[tuple[Row, Sequence[Mapping[str, float]]]]) -> str:
    has_published = any(row.published for row, _ in results)
    lines = [["row", *FIGURES.values(), *["the paper's mIoU"] * has_published]]
    lines.append(["---"] * len(lines[0]))
    for row, runs in results:
        cells = (" ± ".join(f"{v:.2f}" for v in _spread(runs, k) if v is not None) for k in FIGURES)
        name = " ".join(row.name.split()).replace("|", r"\|").replace("<", "&lt;")
        lines.append([name, *cells, *[str(row.published or "")] * has_published])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
