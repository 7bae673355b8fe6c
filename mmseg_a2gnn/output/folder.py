"""The output folder. ``docs/output.md`` describes its format."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from PIL import Image

from ..utils.console import say
from ..utils.errors import InputError, Unreadable
from ..utils.files import TEMPORARY_PREFIX, digest, write_atomic
from .mask_files import SIGNATURE, holds_indices, pixel_digest, png_bytes, read_mask_file

FORMAT_VERSION = 1
STAGES = ("seeds", "propagation")
STORED_STAGES = (*STAGES, "sure")  # the last holds sparse seeds, and only some recipes have it
_LOCK = ".a2gnn.lock"
Entry = dict[str, Any]


def _as_we_wrote_it(data: bytes, entry: Entry) -> bool:
    # 0.1.0 recorded a correction's file in whatever form it had, so those are always read.
    return digest(data) == entry.get("file_digest") and not entry["corrected"]


class OutputFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().absolute()
        self.state = self.path / "state"
        self.unfinished = self.state / "unfinished"

    def mask_path(self, image_id: str, stage: str | None = None) -> Path:
        return self.path / (f"stages/{stage}" if stage else "masks") / f"{image_id}.png"

    def preview_paths(self, image_id: str) -> tuple[Path, Path]:
        """The report's small copies of the photo and of its mask."""
        report = self.path / "report"
        return report / "photos" / f"{image_id}.jpg", report / "masks" / f"{image_id}.png"

    def stage_path(self, name: str, key: str) -> Path:
        return self.state / "trained" / f"{name}-{key}.pt"

    def findings(self, name: str, key: str) -> dict[str, Any]:
        """What a stage measured while it learned from masks; empty if it did not."""
        path = self.stage_path(name, key).with_suffix(".json")
        return json.loads(path.read_bytes()) if path.exists() else {}

    def write_findings(self, name: str, key: str, findings: dict[str, Any]) -> None:
        write_atomic(self.stage_path(name, key).with_suffix(".json"), json.dumps(findings))

    def entry_path(self, image_id: str) -> Path:
        return self.state / "images" / f"{image_id}.json"

    def manifest(self) -> dict[str, Any]:
        """Refuses a folder that is not ours, or that a later version wrote."""
        try:
            manifest = json.loads((self.path / "manifest.json").read_bytes())
            ours = manifest["generator"] == "mmseg-a2gnn"
        except (OSError, ValueError, KeyError, TypeError):
            ours = False
        if not ours:
            raise InputError(
                f"{self.path} has no manifest.json of ours, so `a2gnn label` did not make it. "
                "Name one that it made, or for a new run a new or empty folder."
            )
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a later mmseg-a2gnn. Upgrade to use it.")
        return manifest

    @property
    def stretch(self) -> str:
        """The rule by which its deep images were scaled: see ``data.images.stretching``."""
        return self.manifest().get("stretch", "max")

    def finished_manifest(self) -> dict[str, Any]:
        if not (manifest := self.manifest())["complete"]:
            raise InputError(f"{self.path} is unfinished. Run its `a2gnn label` command again.")
        return manifest

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        header = dict(generator="mmseg-a2gnn", format_version=FORMAT_VERSION)
        text = json.dumps(header | manifest, indent=1, default=str)
        write_atomic(self.path / "manifest.json", text)

    def previous_manifest(self) -> dict[str, Any]:
        """Empty if the folder is new."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Name a folder for the output.")
        names = [path.name for path in self.path.glob("*")]
        if all(name == _LOCK or name.startswith(TEMPORARY_PREFIX) for name in names):
            return {}
        return self.manifest()

    @contextmanager
    def locked(self, wait: bool = False) -> Iterator[None]:
        """Hold the folder against other runs, and clear away what a killed one left."""
        self.previous_manifest()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / _LOCK)
            lock.acquire(timeout=2)  # a killed run's workers need a moment to follow it
        except Timeout as error:
            if not wait:
                raise InputError(f"Another run is writing {self.path}. Let it finish.") from error
            say(f"Waiting for another run that is writing {self.path}")
            lock.acquire()
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written ({error.strerror}). Name another folder, with "
                "--out or $A2GNN_LABELS."
            ) from error
        try:
            for leftover in list(self.path.rglob(f"{TEMPORARY_PREFIX}*")):
                leftover.unlink()
            for cache in list(self.unfinished.glob("*/cache-*")):
                shutil.rmtree(cache)
            yield
        finally:
            lock.release()

    def entry(self, image_id: str) -> Entry:
        """What is known of one image; empty if it has not been labelled."""
        try:
            return json.loads(self.entry_path(image_id).read_bytes())
        except (FileNotFoundError, ValueError):
            return {}

    def write_entry(self, entry: Entry) -> None:
        """An image's first correction keeps what it replaces, to tell which objects it touched."""
        if entry["corrected"] and (old := self.entry(entry["id"])) and not old["corrected"]:
            pairs = zip(old["boxes"], old["instances"], strict=False)
            instances, whole = [box | mask for box, mask in pairs], old.get("drawn") == "all"
            entry = dict(
                entry, original=dict(instances=instances, pixels=old["pixels"], given=whole)
            )
        write_atomic(self.entry_path(entry["id"]), json.dumps(entry))

    def read_mask(self, image_id: str, stage: str | None = None) -> np.ndarray:
        """``(H, W)`` labels. A mask that an editor saved in our colours is read by colour."""
        path, entry = self.mask_path(image_id, stage), self.entry(image_id)
        expected = [*entry.get("labels", []), *(label for label, _ in entry.get("pixels", []))]
        try:
            return read_mask_file(path, expected)
        except Unreadable as fault:
            raise InputError(f"{path}: {fault} Or delete it, to have it made again.") from fault

    def loadable_mask(self, image_id: str, entry: Entry) -> bytes:
        """The mask's file, or its labels as an index PNG if a stock loader would misread it."""
        path = self.mask_path(image_id)
        if _as_we_wrote_it(data := path.read_bytes(), entry):
            return data
        mask = self.read_mask(image_id)
        return data if holds_indices(path, mask) else png_bytes(mask.astype(np.uint8))

    def keep_copy(self, image_id: str) -> Path:
        """Save the user's version of a mask that is about to be written over."""
        data = self.mask_path(image_id).read_bytes()
        write_atomic(copy := self.path / "replaced" / f"{image_id}.{digest(data)[:8]}.png", data)
        return copy

    def mask_state(self, image_id: str, entry: Entry) -> str:
        """``absent``; ``recorded``, as ``entry`` has it; ``ours``, but not that; or ``edited``.

        A file that holds the recorded labels in another form, such as RGB, is ``recorded``.
        """
        path = self.mask_path(image_id)
        if not path.exists():
            return "absent"
        if _as_we_wrote_it(path.read_bytes(), entry):
            return "recorded"
        pixels = pixel_digest(self.read_mask(image_id))
        if pixels == entry.get("pixel_digest"):
            return "recorded"
        with Image.open(path) as image:
            return "ours" if image.info.get(SIGNATURE) == pixels else "edited"

    def stored_ids(self) -> set[str]:
        return {path.stem for path in (self.state / "images").glob("*.json")}

    def remove_image(self, image_id: str) -> None:
        masks = [self.mask_path(image_id, stage) for stage in (None, *STORED_STAGES)]
        for path in *masks, *self.preview_paths(image_id):
            path.unlink(missing_ok=True)
        self.entry_path(image_id).unlink()
