"""A snapshot: a job's own copy of its labels, which no later run, import or editor changes."""

from __future__ import annotations

import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..output.folder import OutputFolder
from ..structures import Sample, WeakDataset
from ..utils.errors import InputError
from ..utils.files import TEMPORARY_PREFIX, digest, fingerprint

FOLDER = "a2gnn_labels"  # in the job's work_dir
_INDEX = "index.json"


@dataclass
class Labels:
    """A folder laid out as OUT is, and the images that it has labels for."""

    folder: Path
    classes: list[str]
    samples: list[Sample]

    def mask_path(self, sample: Sample) -> Path:
        return self.folder / "masks" / f"{sample.id}.png"


def _files(
    out: OutputFolder, dataset: WeakDataset, parts: Collection[str]
) -> Iterator[tuple[str, bytes]]:
    try:
        yield "classes.txt", (out.path / "classes.txt").read_bytes()
        if "instances.json" in parts and (out.path / "instances.json").exists():
            yield "instances.json", (out.path / "instances.json").read_bytes()
        for sample in dataset.samples if "masks" in parts else []:
            yield f"masks/{sample.id}.png", out.loadable_mask(sample.id, out.entry(sample.id))
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be read ({error.strerror}). Run `a2gnn label` again, as a "
            "user who may write to that folder."
        ) from error


def save_snapshot(out: Path, dataset: WeakDataset, parent: Path, parts: Collection[str]) -> Path:
    """Copy the labels of ``out`` into a folder of ``parent`` that is named after their content.

    They are copies, not links, since editors may write in place. ``parts`` holds ``masks``,
    ``instances.json`` or both.
    """
    source = OutputFolder(out)
    digests = {name: digest(data) for name, data in _files(source, dataset, parts)}
    images = {s.id: dict(digest=s.digest, image_id=s.image_id) for s in dataset.samples}
    index = dict(classes=dataset.classes, images=images, files=list(digests))
    target = parent / fingerprint(index, digests)
    if is_complete(target):
        return target
    partial = parent / (TEMPORARY_PREFIX + uuid.uuid4().hex)
    try:
        for name, data in _files(source, dataset, parts):
            (partial / name).parent.mkdir(parents=True, exist_ok=True)
            (partial / name).write_bytes(data)
        (partial / _INDEX).write_text(json.dumps(index))
        if target.exists() and not is_complete(target):
            shutil.rmtree(target, ignore_errors=True)
        partial.rename(target)
    except OSError:
        if not is_complete(target):  # otherwise another rank was quicker
            raise
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return target


def is_complete(folder: Path) -> bool:
    try:
        names = json.loads((folder / _INDEX).read_bytes())["files"]
        return all(os.path.getsize(folder / name) for name in names)
    except (OSError, ValueError):
        return False


def find_snapshot(recorded: str, parents: Sequence[Path]) -> Path | None:
    """The copy that a checkpoint names, which may have moved along with it."""
    places = [parent / Path(recorded).name for parent in parents] + [Path(recorded)]
    return next(filter(is_complete, places), None)


def load_snapshot(folder: Path, dataset: WeakDataset) -> tuple[Labels, int]:
    """A copy's labels for the images that ``dataset`` still has, and how many it has lost."""
    index = json.loads((folder / _INDEX).read_bytes())
    images = index["images"]
    samples = [
        replace(sample, image_id=images[sample.id]["image_id"])
        for sample in dataset.samples
        if sample.id in images and images[sample.id]["digest"] == sample.digest
    ]
    if index["classes"] != dataset.classes or not samples:
        changed = "classes" if samples else "images"
        raise InputError(
            f"The job that is being resumed began on other {changed}; its labels are in {folder}. "
            f"Give the hook those {changed} again, or start a new job with `resume=False` and the "
            "checkpoint as `load_from`."
        )
    return Labels(folder, dataset.classes, samples), len(images) - len(samples)
