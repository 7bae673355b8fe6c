"""Checking every image of a data set: shared among the ranks, and not twice for one file."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import PIL

from ...utils import constants
from ...utils.console import progress
from ...utils.errors import InputError, Unreadable
from ...utils.files import digest, fingerprint, user_cache, write_atomic
from . import decoding, reading, stretching
from .reading import ImageInfo, probe_image

if TYPE_CHECKING:  # it imports torch, which `a2gnn check` does without
    from ...utils.dist import Team

_SECOND = 10**9
T = TypeVar("T")
U = TypeVar("U")


class _Stamp(NamedTuple):
    """Every write changes this: a program can set ``modified`` back, but not ``changed``."""

    inode: int
    size: int
    modified: int
    changed: int


class _Probe(NamedTuple):
    """What a file held. Without a stamp, it must be read again next time."""

    stamp: _Stamp | None
    result: ImageInfo | Unreadable


def probe_images(
    paths: Sequence[Path], team: Team | None = None, remember: bool = False
) -> list[ImageInfo | Unreadable]:
    """``probe_image`` of each path, or its fault.

    Args:
        team: Each rank reads its share, so all must make this call.
        remember: Skip the files that have not changed since an earlier call with it.
    """
    # On Windows, a file's "changed" time is that of its creation.
    remember = remember and bool(paths) and os.name == "posix"
    first = team is None or team.rank == 0
    stored = _recall(paths) if remember and first else {}
    known = [stored.get(str(path)) for path in paths]
    if team is None:
        probes = _refresh(paths, known, remember)
    else:
        _check_same_images(paths, team)
        known = team.on_first(lambda: known)
        shares = team.exchange(_refresh(team.share(paths), team.share(known), remember))
        probes = [shares[i % team.size][i // team.size] for i in range(len(paths))]
    if remember and first and probes != known:
        _store(paths, stored | dict(zip(map(str, paths), probes, strict=True)))
    return [probe.result for probe in probes]


def _check_same_images(paths: Sequence[Path], team: Team) -> None:
    seen = team.exchange((len(paths), fingerprint([path.name for path in paths])))
    for rank, (count, names) in enumerate(seen):
        if names != seen[0][1]:
            raise InputError(
                f"Rank {rank} finds other images ({count}) than rank 0 ({seen[0][0]}). Give every "
                "node the same annotations and images."
            )


def _stamp(path: Path) -> _Stamp | None:
    try:
        # Opening makes NFS ask its server, where `stat` may answer from a minute ago.
        handle = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            status = os.fstat(handle)
        finally:
            os.close(handle)
    except OSError:
        return None
    return _Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _probe(path: Path, stamp: _Stamp | None) -> _Probe:
    try:
        return _Probe(stamp, probe_image(path))
    except Unreadable as fault:
        # Without its traceback, which holds the file's bytes.
        return _Probe(None, Unreadable(str(fault), fault.kind))


def _in_batches(
    pool: ThreadPoolExecutor, function: Callable[[T], U], items: Sequence[T]
) -> Iterator[U]:
    """As ``pool.map``, whose future for each item costs as much as a small image does."""
    size = min(len(items) // 256 + 1, 32)
    batches = (items[start : start + size] for start in range(0, len(items), size))
    for results in pool.map(lambda batch: list(map(function, batch)), batches):
        yield from results


def _refresh(paths: Sequence[Path], known: Sequence[_Probe | None], remember: bool) -> list[_Probe]:
    pool = ThreadPoolExecutor(min(8, os.cpu_count() or 1))
    try:
        stamps = list(_in_batches(pool, _stamp, paths)) if remember else [None] * len(paths)
        probes = {i: old for i, old in enumerate(known) if old and old.stamp == stamps[i]}
        todo = [i for i in range(len(paths)) if i not in probes]
        # Two writes within one tick of the disk's clock leave one stamp, so let the tick pass
        # before reading. Some disks count in whole seconds, and FAT in twos.
        if times := [stamp.changed for i in todo if (stamp := stamps[i])]:
            time.sleep(0.02 if any(changed % _SECOND for changed in times) else 2)
        with progress("checking images", len(todo), delay=2) as bar:
            fresh = _in_batches(pool, lambda i: _probe(paths[i], stamps[i]), todo)
            for index, probe in zip(todo, fresh, strict=True):
                probes[index] = probe
                bar.update()
    finally:
        pool.shutdown(cancel_futures=True)
    return [probes[index] for index in range(len(paths))]


def _cache_file(paths: Sequence[Path]) -> Path:
    folder = os.path.commonpath([path.absolute().parent for path in paths])
    return user_cache() / "images" / f"{fingerprint(folder)}.json"


def _reader_version() -> str:
    """Other code or other decoders may judge the same file differently."""
    import cv2
    import tifffile

    modules = decoding, reading, stretching, constants
    code = [digest(Path(str(module.__file__)).read_bytes()) for module in modules]
    return fingerprint(code, PIL.__version__, cv2.__version__, tifffile.__version__)


def _recall(paths: Sequence[Path]) -> dict[str, _Probe]:
    # The cache only saves time, so one that is absent or damaged is as good as an empty one.
    with suppress(OSError, ValueError, TypeError):
        version, rows = json.loads(_cache_file(paths).read_bytes())
        if version == _reader_version():
            return {path: _Probe(_Stamp(*stamp), ImageInfo(*info)) for path, stamp, info in rows}
    return {}


def _store(paths: Sequence[Path], probes: dict[str, _Probe]) -> None:
    rows = [
        (path, stamp, astuple(info))
        for path, (stamp, info) in probes.items()
        if stamp and isinstance(info, ImageInfo)
    ]
    with suppress(OSError):
        write_atomic(_cache_file(paths), json.dumps([_reader_version(), rows]))
