"""Ultralytics' segmentation format: ``data.yaml``, ``images/SPLIT`` and ``labels/SPLIT``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import yaml

from ...ops.polygons import Polygon, joined, trace
from ...output.records import Entry, Manifest
from ...structures.instances import Instance
from ...utils.console import warn
from ..splits import roles_of
from .base import Outline, Writer

_HEAD = "# If you move this folder, change `path`.\n"


class YoloWriter(Writer):
    is_dataset = True

    def __init__(self, root: Path, manifest: Manifest) -> None:
        super().__init__(root, manifest)
        self.splits: set[str] = set()

    def trace(self, region: Instance) -> list[Polygon]:
        """A line holds one polygon, and a second line would be a second object."""
        return [joined(trace(region))]

    def add(self, entry: Entry, photo: str, split: str, outlines: list[Outline]) -> None:
        size = entry["width"], entry["height"]
        digits = max(6, len(str(max(size))) + 2)
        lines = []
        for outline in outlines:
            values = (f"{value:.{digits}f}" for value in (outline.polygons[0] / size).flat)
            lines.append(f"{outline.label - 1} {' '.join(values)}\n")
        self.splits.add(split)
        (folder := self.root / "labels" / split).mkdir(parents=True, exist_ok=True)
        (folder / f"{entry['id']}.txt").write_text("".join(lines), "utf-8")

    def finish(self) -> None:
        folders: dict[str, list[str]] = dict(train=[], val=[], test=[])
        roles = roles_of(self.splits)
        for split in sorted(self.splits):
            folders.setdefault(roles[split], []).append(f"images/{split}")
        if spare := folders.pop("", None):
            warn(
                f"{', '.join(spare)} is neither train, val nor test, so data.yaml does not name "
                "it. Add it there if you want it used."
            )
        for key in "train", "val":
            if not folders[key]:
                folders[key] = next(filter(None, folders.values()))
                warn(
                    f"There is no {key} split, which Ultralytics needs, so data.yaml names "
                    f"{', '.join(folders[key])} for it too. Scores will flatter a model until you "
                    "give it images of its own."
                )
        # Without `path`, Ultralytics may look under its own folder for data sets.
        data: dict[str, Any] = dict(path=str(self.root.parent.resolve()))
        data |= {k: v[0] if len(v) == 1 else v[:] for k, v in folders.items() if v}
        data.update(nc=len(self.classes) - 1, names=dict(enumerate(self.classes[1:])))
        text = yaml.safe_dump(data, sort_keys=False, allow_unicode=True)
        (self.root / "data.yaml").write_text(_HEAD + text, "utf-8")
