"""Atomic writes and fingerprints."""

from __future__ import annotations

import hashlib
import json
import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

TEMPORARY_PREFIX = ".a2gnn-tmp-"


def write_atomic(path: Path, data: bytes | str | Iterable[str]) -> None:
    """Afterwards ``path`` holds its old bytes or all of the new ones, whatever happens."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(TEMPORARY_PREFIX + uuid.uuid4().hex)
    try:
        with temporary.open("wb") as stream:
            for piece in [data] if isinstance(data, bytes | str) else data:
                stream.write(piece.encode() if isinstance(piece, str) else piece)
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)


def user_cache() -> Path:
    """Our folder for what can be worked out again. It may be absent or read-only."""
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(root, "mmseg-a2gnn")


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def fingerprint(*values: Any) -> str:
    """A digest of values that JSON can hold."""
    return digest(json.dumps(values, sort_keys=True, default=str).encode())


def absolute(path: str | Path) -> Path:
    """With ``~`` and ``..`` worked out, and links kept."""
    return Path(os.path.abspath(os.path.expanduser(path)))


def config_folder() -> Path:
    """Our ``configs/``: in the installed package, or else in the checkout."""
    package = Path(__file__).resolve().parents[1]
    shipped = package / ".mim/configs"
    return shipped.resolve() if shipped.is_dir() else package.parent / "configs"
