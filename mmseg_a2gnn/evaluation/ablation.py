"""Labelling one data set with many variants of a recipe, and scoring each."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import torch

from ..labeling.pipeline import PARTS, Pipeline, build_part
from ..labeling.recipes import Recipe, load_recipe
from ..labeling.run import Run
from ..output.folder import OutputFolder
from ..structures import WeakDataset
from ..utils.console import say
from ..utils.devices import default_modes
from ..utils.dist import Team
from ..utils.errors import InputError
from ..utils.files import fingerprint, write_atomic
from .ablation_rows import Row, as_csv, as_markdown
from .scores import score_output
from .truth import Truth

_MARK = ".a2gnn-ablation"


@dataclass
class Ablation:
    """Each run has an ordinary output folder in ``out/rows``, and shares ``out/common``."""

    recipe: Recipe
    rows: Sequence[Row]
    seeds: int
    out: Path
    truth: Path
    device: torch.device
    workers: int
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.seeds < 1:
            raise InputError(f"--seeds is {self.seeds}. It is a count, so name 1 or more.")
        is_new = not self.out.exists() or (self.out.is_dir() and not any(self.out.iterdir()))
        if not (is_new or (self.out / _MARK).exists()):
            raise InputError(f"{self.out} is no ablation's folder. Name a new or empty one.")
        self._recipes = list(self._checked_recipes())

    def _checked_recipes(self) -> Iterator[Recipe]:
        """A fault in the last row shows before the first is labelled."""
        built = {fingerprint(key, self.recipe[key]) for key in PARTS}
        for row in self.rows:
            try:
                recipe = load_recipe(self.recipe, row.options, self.recipe["supervision"])
                for key in (key for key in PARTS if fingerprint(key, recipe[key]) not in built):
                    build_part(recipe, key, 0)
                    built.add(fingerprint(key, recipe[key]))
            except InputError as error:
                raise InputError(f"In the row `{row.name}`: {error}") from error
            yield recipe

    def run(self, dataset: WeakDataset) -> str:
        """Writes ``table.csv`` and ``table.md`` after each row, and returns the latter's text."""
        photos = {sample.id: sample.path for sample in dataset.samples}
        if not Truth(self.truth, dataset.classes, photos.values(), self.encoding).files_for(photos):
            raise InputError(f"{self.truth} has a mask for none of the images. Check the path.")
        write_atomic(self.out / _MARK, "")
        results = []
        for number, (row, recipe) in enumerate(zip(self.rows, self._recipes, strict=True), 1):
            runs = []
            for seed in range(self.seeds):
                say(f"Row {number} of {len(self.rows)}, seed {seed}: {row.name}")
                runs.append(self._score(dataset, recipe, seed, self._folder(row, seed)))
            results.append((row, runs))
            write_atomic(self.out / "table.csv", as_csv(results))
            write_atomic(self.out / "table.md", as_markdown(results))
        return as_markdown(results)

    def _folder(self, row: Row, seed: int) -> OutputFolder:
        words = re.sub(r"[^\w.=]+", "_", row.name, flags=re.ASCII)[:60]
        return OutputFolder(self.out / "rows" / f"{words}-{fingerprint(row.name)[:6]}/seed{seed}")

    def _score(
        self, dataset: WeakDataset, recipe: Recipe, seed: int, folder: OutputFolder
    ) -> dict[str, float]:
        pipeline = Pipeline(recipe, self.device, seed, amp=False)
        run = Run(pipeline, dataset, folder, Team(), self.workers, common=self.out / "common")
        with default_modes(), run.finished():
            figures = score_output(folder.path, self.truth, encoding=self.encoding)
        found = dict(miou=figures["miou"]["final"], instance_iou=figures.get("instance_iou"))
        return {key: value for key, value in found.items() if value is not None}
