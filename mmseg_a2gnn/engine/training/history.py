"""What a run has measured so far: ``DIR/scores.json``."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ...utils.files import write_atomic
from .metric import SCORES

_FILE = "scores.json"


@dataclass
class History:
    """Scores are in percent.

    Attributes:
        losses: Pairs of an iteration and the mean loss since the pair before.
        scores: For each validation, its ``iter`` and its scores by name.
        best: ``iter``, ``checkpoint``, ``chosen_by``, ``scores``, ``per_class`` and ``pictures``.
    """

    losses: list[list[float]] = field(default_factory=list)
    scores: list[dict[str, float]] = field(default_factory=list)
    best: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Path, until: float = float("inf")) -> History:
        """Up to the iteration ``until``. A best checkpoint from after it still counts."""
        try:
            found = cls(**json.loads((folder / _FILE).read_bytes()))
        except (OSError, ValueError, TypeError):
            return cls()
        is_there = until and found.best and (folder / found.best["checkpoint"]).is_file()
        return cls(
            [pair for pair in found.losses if pair[0] <= until],
            [row for row in found.scores if row["iter"] <= until],
            found.best if is_there else {},
        )

    def save(self, folder: Path) -> None:
        write_atomic(folder / _FILE, json.dumps(asdict(self)))


def describe(key: str) -> tuple[str, str]:
    """A score's title, and what it is measured against."""
    return SCORES.get(key, (key, ""))
