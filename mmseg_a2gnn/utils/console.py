"""Progress and warnings, on standard error. ``MMLogger`` would write to standard output."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from tqdm import tqdm

tqdm.monitor_interval = 0  # its thread would be running when workers fork


class Listener(NamedTuple):
    """A second place for warnings, and for a stage's title, step and mean loss."""

    warning: Callable[[str], None]
    loss: Callable[[str, int, float], None]


_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def report_loss(title: str, step: int, loss: float) -> None:
    for listener in _listeners if is_first_rank() else ():
        listener.loss(title, step, loss)


def is_first_rank() -> bool:
    return os.environ.get("RANK", "0") == "0"


def say(message: str) -> None:
    if is_first_rank():
        tqdm.write(message, file=sys.stderr)


def warn(message: str) -> None:
    say(f"warning: {message}")
    for listener in _listeners if is_first_rank() else ():
        listener.warning(message)


def progress(title: str, total: int, done: int = 0, delay: float = 0) -> tqdm:
    """A bar with the time left. In a log file it is redrawn less often."""
    return tqdm(
        desc=title,
        total=total,
        initial=done,
        delay=delay,
        disable=not is_first_rank() or done >= total,
        mininterval=0.2 if sys.stderr.isatty() else 10,
        bar_format="{desc}: {percentage:3.0f}%|{bar:20}| {n}/{total} [{elapsed}, {remaining} left]",
    )
