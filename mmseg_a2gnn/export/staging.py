"""Half an export could be taken for a whole one, so it is made aside and then moved."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..utils.errors import InputError
from ..utils.files import write_atomic

_STAGING, _MOVING = ".unfinished", ".moving.json"


def _stamps(root: Path) -> dict[str, list[int]]:
    """The size and time of every file below ``root``, which a move leaves as they are."""
    files = (path for path in root.rglob("*") if path.is_symlink() or not path.is_dir())
    return {str(p.relative_to(root)): [(s := p.lstat()).st_size, s.st_mtime_ns] for p in files}


def check_target(target: Path) -> None:
    """It must be new or empty, or hold only what a killed export left, untouched."""
    if not target.exists():
        return
    if (staging := target / _STAGING).is_dir():
        moved = json.loads(path.read_bytes()) if (path := staging / _MOVING).exists() else {}
        found = {n: s for n, s in _stamps(target).items() if Path(n).parts[0] != _STAGING}
        if all(moved.get(name) == stamp for name, stamp in found.items()):
            for name in {Path(name).parts[0] for name in found}:
                (shutil.rmtree if (target / name).is_dir() else Path.unlink)(target / name)
            shutil.rmtree(staging)
    if not target.is_dir() or any(target.iterdir()):
        raise InputError(f"{target} is not empty, and may hold corrections. Name a new folder.")


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """A folder to write in. Its contents move to ``target`` if the block ends well."""
    (staging := target / _STAGING).mkdir(parents=True)
    try:
        yield staging
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    paths = sorted(staging.iterdir(), key=Path.is_file)  # the files that index the others go last
    write_atomic(staging / _MOVING, json.dumps(_stamps(staging)))
    for path in paths:
        path.rename(target / path.name)
    shutil.rmtree(staging)
