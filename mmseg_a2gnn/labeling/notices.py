"""What a user should know of a finished run: its last lines, and the head of its report."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from ..output.folder import OutputFolder
from .finetune import teaching_notices
from .quality_warnings import doubt_notices

#: Each is given the folder, with every entry written, and its manifest, and yields sentences.
SOURCES: list[Callable[[OutputFolder, dict[str, Any]], Iterable[str]]] = [
    teaching_notices,
    doubt_notices,
]


def gather_notices(folder: OutputFolder, manifest: dict[str, Any]) -> list[str]:
    return [notice for source in SOURCES for notice in source(folder, manifest)]
