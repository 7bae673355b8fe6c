"""Training examples on disk, so that memory does not grow with the data set."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from .console import progress
from .team import Team
from .workers import parallel_map

T = TypeVar("T")
Example = Mapping[str, np.ndarray]


@dataclass
class _StoredExample(Example):
    """Reads only the fields that are asked for."""

    path: Path
    offsets: dict[str, int]

    def __getitem__(self, name: str) -> np.ndarray:
        with self.path.open("rb") as stream:
            stream.seek(self.offsets[name])
            return np.load(stream)

    def __iter__(self) -> Iterator[str]:
        return iter(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets)


def to_cached(features: Tensor) -> np.ndarray:
    """``(C, H, W)`` to float16 ``(H, W, C)``."""
    return features.permute(1, 2, 0).half().cpu().numpy()


def stack(examples: Iterable[Example], name: str, device: torch.device) -> Tensor:
    """One field of a batch. Maps stored ``(H, W, C)`` come back as ``(B, C, H, W)``."""
    batch = torch.from_numpy(np.stack([example[name] for example in examples])).to(device)
    batch = batch.float() if batch.is_floating_point() else batch
    return batch.permute(0, 3, 1, 2) if batch.ndim == 4 else batch


def draw(examples: Sequence[Example], count: int, rng: np.random.Generator) -> list[Example]:
    return [examples[i] for i in rng.choice(len(examples), count, replace=len(examples) < count)]


class ExampleCache(Sequence[Example]):
    """This rank's examples. ``prepare`` turns one item into any number of them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._entries: list[_StoredExample] = []

    def fill(
        self,
        title: str,
        prepare: Callable[[T], Iterable[Example]],
        items: Sequence[T],
        team: Team,
        workers: int,
    ) -> None:
        # With more ranks than items, some take the same one: each must have gradients to give.
        mine = team.share(items) or [items[team.rank % len(items)]]
        self.folder.mkdir(parents=True, exist_ok=True)

        def write(index: int) -> list[_StoredExample]:
            path, entries = self.folder / f"{index}.npy", []
            with path.open("wb") as stream:
                for example in prepare(mine[index]):
                    entries.append(_StoredExample(path, {}))
                    for name, array in example.items():
                        entries[-1].offsets[name] = stream.tell()
                        np.save(stream, np.asarray(array, order="C"))
            return entries

        with progress(title, len(mine)) as bar:
            for entries in team.in_step(parallel_map(write, range(len(mine)), workers), len(items)):
                self._entries += entries
                bar.update()

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: Any) -> Any:
        return self._entries[index]

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
