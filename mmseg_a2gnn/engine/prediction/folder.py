"""The folder of predictions, which replaces no file but those that it wrote itself."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...utils.console import warn
from ...utils.errors import InputError
from ...utils.files import digest, write_atomic

_RECORD = ".a2gnn-predictions"


class PredictionFolder:
    """Keeps a record, one JSON line a file, of the name and digest of all that it has written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._written: set[tuple[str, ...]] = set()
        if (path / _RECORD).is_file():
            for line in (path / _RECORD).read_bytes().splitlines():
                with suppress(ValueError):  # a line that an interruption cut short
                    self._written.add(tuple(json.loads(line)))

    def check(self, names: Sequence[str], inputs: Sequence[Path]) -> None:
        """Refuse, before any work, unless all ``names`` can be written with nothing lost."""
        remedy = "Choose another folder for --out."
        if (self.path / "manifest.json").exists() and (self.path / "state").is_dir():
            raise InputError(f"{self.path} holds training labels. {remedy}")
        for folder in {self.path, *((self.path / name).parent for name in names)}:
            nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
            if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
                raise InputError(f"{nearest} is not a folder that can be written to. {remedy}")
        read = {path.resolve() for path in inputs}
        for name in names:
            if os.path.lexists(path := self.path / name):
                if path.resolve() in read:
                    raise InputError(f"{path} is an input, and would be overwritten. {remedy}")
                if not (path.is_file() and (name, digest(path.read_bytes())) in self._written):
                    raise InputError(
                        f"{path} would be overwritten, and it is not an earlier prediction, or "
                        f"has been edited since. {remedy}"
                    )
        earlier = {name for name, _ in self._written}.difference(names)
        if kept := sorted(name for name in earlier if (self.path / name).exists()):
            warn(f"{self.path} keeps {len(kept)} files of an earlier run, such as {kept[0]}.")

    def write(self, name: str, data: bytes) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        # The record comes first, so that an interrupted run leaves no file that it does not know.
        if (entry := (name, digest(data))) not in self._written:
            with (self.path / _RECORD).open("a", encoding="ascii") as record:
                record.write("\n" + json.dumps(entry))
        write_atomic(self.path / name, data)
