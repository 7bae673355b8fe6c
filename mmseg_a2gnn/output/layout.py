"""Where each file of an output folder lies, its manifest, and its lock."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..utils.console import say
from ..utils.errors import InputError
from ..utils.files import TEMPORARY_PREFIX, digest, write_atomic
from .compat import stretch_of
from .records import KeptRecipe, Manifest

FORMAT_VERSION = 1
STAGES = ("seeds", "propagation")
STORED_STAGES = (*STAGES, "sure")  # the last holds sparse seeds, and only some recipes have it
_LOCK, _GENERATOR = ".a2gnn.lock", "mmseg-a2gnn"


class DamagedManifest(InputError):
    """The folder is ours, and labelling into it again mends it."""


class FolderBusy(InputError):
    """Another process holds the folder."""


class Layout:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().absolute()
        self.state = self.path / "state"
        self.unfinished = self.state / "unfinished"
        self.saving = self.state / "saving"

    def mask_path(self, image_id: str, stage: str | None = None) -> Path:
        return self.path / (f"stages/{stage}" if stage else "masks") / f"{image_id}.png"

    def preview_paths(self, image_id: str) -> tuple[Path, Path]:
        """The report's small copies of the photo and of its mask."""
        report = self.path / "report"
        return report / "photos" / f"{image_id}.jpg", report / "masks" / f"{image_id}.png"

    def entry_path(self, image_id: str) -> Path:
        return self.state / "images" / f"{image_id}.json"

    def stage_path(self, name: str, key: str) -> Path:
        return self.state / "trained" / f"{name}-{key}.pt"

    def findings(self, name: str, key: str) -> dict[str, Any]:
        """What a stage measured while it learned from masks; empty if it did not."""
        path = self.stage_path(name, key).with_suffix(".json")
        return json.loads(path.read_bytes()) if path.exists() else {}

    def write_findings(self, name: str, key: str, findings: dict[str, Any]) -> None:
        write_atomic(self.stage_path(name, key).with_suffix(".json"), json.dumps(findings))

    def write_losses(self, name: str, key: str, losses: dict[str, list[float]]) -> None:
        rows = [
            f"{title},{step},{loss:.5g}\n"
            for title, history in losses.items()
            for step, loss in enumerate(history, 1)
        ]
        write_atomic(
            self.stage_path(name, key).with_suffix(".csv"), ["training,step,loss\n", *rows]
        )

    def manifest(self) -> Manifest:
        """Refuses a folder that is not ours, or that a later version wrote."""
        path, data, is_later = self.path / "manifest.json", b"", False
        with suppress(OSError, ValueError, KeyError, TypeError):
            manifest = json.loads(data := path.read_bytes())
            if manifest["generator"] == _GENERATOR:
                is_later = manifest["format_version"] > FORMAT_VERSION
                if not is_later and manifest.keys() >= Manifest.__required_keys__:
                    return manifest
        if is_later:
            raise InputError(f"{self.path} was written by a later mmseg-a2gnn. Upgrade to use it.")
        if _GENERATOR.encode() in data[:60] or (self.state / "images").is_dir():
            raise DamagedManifest(
                f"{path} is damaged or missing. Run the folder's `a2gnn label` command again, "
                "which writes it anew and keeps your corrections."
            )
        raise InputError(
            f"{self.path} has no manifest.json of ours, so `a2gnn label` did not make it. "
            "Name one that it made, or for a new run a new or empty folder."
        )

    def finished_manifest(self) -> Manifest:
        if not (manifest := self.manifest())["complete"]:
            raise InputError(f"{self.path} is unfinished. Run its `a2gnn label` command again.")
        return manifest

    def is_new(self) -> bool:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Name a folder for the output.")
        names = [path.name for path in self.path.glob("*")]
        return all(name == _LOCK or name.startswith(TEMPORARY_PREFIX) for name in names)

    def previous_manifest(self) -> Manifest | None:
        """None if the folder is new, or its manifest is damaged."""
        if not self.is_new():
            with suppress(DamagedManifest):
                return self.manifest()
        return None

    def write_manifest(self, manifest: Manifest) -> None:
        header = dict(generator=_GENERATOR, format_version=FORMAT_VERSION)
        text = json.dumps({**header, **manifest}, indent=1, default=str)
        write_atomic(self.path / "manifest.json", text)

    def kept_recipe(self) -> KeptRecipe | None:
        """None if the folder keeps no recipe, or that file is damaged."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            kept = json.loads((self.state / "recipe.json").read_bytes())
            if isinstance(kept["name"], str) and kept["recipe"]["supervision"]:
                return kept
        return None

    def keep_recipe(self, kept: KeptRecipe | None) -> None:
        if kept:
            write_atomic(self.state / "recipe.json", json.dumps(kept, indent=1, default=str))
        else:
            (self.state / "recipe.json").unlink(missing_ok=True)

    @property
    def stretch(self) -> str:
        """The rule by which its deep images are scaled: see ``data.images.stretching``."""
        return stretch_of(self.previous_manifest())

    @contextmanager
    def held(self, wait: bool = False, patience: float = 2) -> Iterator[None]:
        """Hold the folder against other runs. A killed run's workers need a moment to follow it."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / _LOCK)
            lock.acquire(timeout=patience)
        except Timeout as error:
            if not wait:
                raise FolderBusy(f"Another run is writing {self.path}. Let it finish.") from error
            say(f"Waiting for another run that is writing {self.path}")
            lock.acquire()
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written ({error.strerror}). Name another folder, with "
                "--out or $A2GNN_LABELS."
            ) from error
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def locked(self, wait: bool = False) -> Iterator[None]:
        """Hold the folder, and clear away what a killed run left."""
        self.previous_manifest()
        with self.held(wait):
            for leftover in list(self.path.rglob(f"{TEMPORARY_PREFIX}*")):
                leftover.unlink()
            for cache in list(self.unfinished.glob("*/cache-*")):
                shutil.rmtree(cache)
            self.finish_saving()
            yield

    def finish_saving(self) -> bool:
        """Record the masks that a killed process wrote. Returns whether one had been saving.

        An entry waits in ``saving`` while its mask is written, and that folder stays until the
        summaries have the change too.
        """
        for path in list(self.saving.glob("*.json")):
            mask = self.mask_path(path.stem)
            with suppress(OSError, ValueError, KeyError):
                if json.loads(path.read_bytes())["file_digest"] == digest(mask.read_bytes()):
                    path.replace(self.entry_path(path.stem))
            path.unlink(missing_ok=True)
        return self.saving.exists()
