"""Training examples on disk, so that memory does not grow with the data set."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ...utils.console import progress
from ...utils.dist import Team
from ...utils.workers import parallel_map

T = TypeVar("T")
Example = Mapping[str, np.ndarray]


@dataclass
class _StoredExample(Example):
    """Reads only the fields that are asked for."""

    path: Path
    #: Each field's offset, type and shape. Parsing a header takes longer than reading most fields.
    fields: dict[str, tuple[int, np.dtype, tuple[int, ...]]]

    def __getitem__(self, name: str) -> np.ndarray:
        offset, dtype, shape = self.fields[name]
        return np.fromfile(self.path, dtype, math.prod(shape), offset=offset).reshape(shape)

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    def __len__(self) -> int:
        return len(self.fields)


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
            path, entries = self.folder / f"{index}.bin", []
            with path.open("wb") as stream:
                for example in prepare(mine[index]):
                    entries.append(_StoredExample(path, {}))
                    for name, value in example.items():
                        array = np.asarray(value)
                        entries[-1].fields[name] = stream.tell(), array.dtype, array.shape
                        stream.write(array.tobytes())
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
