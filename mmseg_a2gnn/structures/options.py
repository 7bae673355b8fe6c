"""What a user says about the input, beside the path of its annotations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ..utils.files import absolute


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

    def recorded(self, data: str | Path) -> dict[str, Any]:
        """``data`` and the options that are set, for JSON. They hold from any working folder."""

        def placed(name: str, value: Any) -> Any:
            if name == "weak" and not isinstance(value, str | Path):
                return [placed(name, each) for each in value]
            if not isinstance(value, str | Path):
                return list(value) if isinstance(value, Sequence) else value
            path = absolute(value)
            is_file = name in ("split", "classes") and path.is_file()  # or else it is a name
            is_path = name in ("data", "images", "weak", "saliency", "masks")
            return str(path if is_file or is_path else value)

        changed = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}
        return {name: placed(name, value) for name, value in dict(data=data, **changed).items()}
