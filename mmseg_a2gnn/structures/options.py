"""What a user says about the input, beside the path of its annotations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class InputOptions:
    """Each is a flag of ``a2gnn label``, and an argument of ``label_dataset`` and of the hook."""

    images: str | Path | None = None
    split: str | Path | None = None
    classes: str | Path | Sequence[str] | None = None
    weak: str | Path | Sequence[str | Path] | None = None
    saliency: str | Path | None = None
    exif: str = "auto"
    encoding: str | None = None
    skip_bad: bool = False
    masks: str | Path | None = None
    background: int | str | None = None
    unlabelled: int | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> InputOptions:
        """The options among a command's or a function's ``arguments``."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})
