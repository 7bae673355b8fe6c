"""The folder of a training run: its config, its record, its lock and its checkpoints."""

from __future__ import annotations

import json
import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...utils.console import warn
from ...utils.errors import InputError
from ...utils.files import absolute, digest, write_atomic

_OURS = "config.py", "config_train.py", "data", "index.html", "scores.json", "*.pth"
_ITERS = re.compile(r"^iters = \d+", re.M)


class WorkFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = absolute(path)
        self.config, self.data = self.path / "config.py", self.path / "data"
        self._record = self.path / ".a2gnn-train.json"

    def record(self) -> dict[str, Any]:
        """The options that the config was written for. Empty if none has been."""
        with suppress(OSError, ValueError):
            return json.loads(self._record.read_bytes()) if self.config.is_file() else {}
        return {}

    def check_is_ours(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"--work-dir: {self.path} is a file. Name a folder.")
        taken = [path for name in _OURS for path in self.path.glob(name)]
        if taken and not self._record.exists():
            raise InputError(
                f"{self.path} holds {taken[0].name}, which `a2gnn train` did not write. Name a new "
                "folder with --work-dir."
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            (lock := FileLock(self.path / ".a2gnn-train.lock")).acquire(timeout=2)
        except Timeout as error:
            raise InputError(f"Another run is training in {self.path}. Let it finish.") from error
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written ({error.strerror}). Name another with --work-dir."
            ) from error
        try:
            yield
        finally:
            lock.release()

    def is_disposable(self) -> bool:
        """Whether starting afresh would lose neither a checkpoint nor an edit."""
        is_edited = self.config.is_file() and self.record().get("config") != self._digest()
        return not (is_edited or any(self.path.glob("*.pth")))

    def clear(self) -> None:
        self.config.unlink(missing_ok=True)
        write_atomic(self._record, "{}")
        shutil.rmtree(self.data, ignore_errors=True)
        self.data.mkdir()

    def write_config(self, text: str, record: dict[str, Any]) -> None:
        write_atomic(self._record, json.dumps(dict(record, config=digest(text.encode()))))
        write_atomic(self.config, text)

    def set_iters(self, iters: int) -> None:
        text, count = _ITERS.subn(f"iters = {iters}", self.config.read_bytes().decode())
        if count != 1:
            raise InputError(
                f"{self.config} has no line `iters = N`. Leave out --iters, and edit it."
            )
        write_atomic(self.config, text)
        write_atomic(self._record, json.dumps(dict(self.record(), iters=iters)))

    def _digest(self) -> str:
        return digest(self.config.read_bytes())

    def latest(self) -> tuple[int, Path] | None:
        """The last checkpoint to resume from, and its iteration. A kill may have cut one short."""
        found = (re.fullmatch(r"iter_(\d+)\.pth", path.name) for path in self.path.glob("*.pth"))
        for done, name in sorted(((int(m[1]), m[0]) for m in found if m), reverse=True):
            if zipfile.is_zipfile(path := self.path / name):
                return done, path
            warn(f"{path} is damaged, and is passed over.")
        return None

    def best(self) -> Path:
        if not self.config.is_file():
            raise InputError(
                f"{self.path} has no config.py. Name the --work-dir of `a2gnn train`; for another "
                "model, use tools/predict.py."
            )
        with suppress(OSError, ValueError, KeyError):
            name = json.loads((self.path / "scores.json").read_bytes())["best"]["checkpoint"]
            if (self.path / name).is_file():
                return self.path / name
        if found := list(self.path.glob("best*.pth")):
            return max(found, key=lambda path: path.stat().st_mtime)
        raise InputError(f"{self.path} has no best*.pth yet. Let `a2gnn train` run until it has.")
