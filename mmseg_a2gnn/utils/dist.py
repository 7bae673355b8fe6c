"""The ranks of a distributed run. One process is a team of one."""

from __future__ import annotations

import os
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from .console import say
from .errors import InputError, RankError
from .files import digest
from .resources import local_rank, local_ranks

T = TypeVar("T")
DISK_WAIT = 90  # seconds; by default, NFS may hide another node's change for 60


class Team:
    """Every wait between ranks starts with ``exchange``.

    A rank that fails joins the others' next exchange with its error, so all stop with the cause.
    """

    def __init__(self, group: Any = None) -> None:
        self.group = group
        self.rank, self.size = (dist.get_rank(), dist.get_world_size()) if group else (0, 1)
        self._stopped = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker is no rank, so the copy that it gets is a team of one."""
        return Team, ()

    @contextmanager
    def _meeting(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            self._stopped = True
            raise RankError(f"Another rank has died; see its log. {error}") from error

    def exchange(self, value: Any = None, failure: tuple[bool, str] | None = None) -> list[Any]:
        """Every rank's ``value``. Raises if any rank has failed."""
        if self.size == 1:
            return [value]
        received: list[Any] = [None] * self.size
        with self._meeting():
            dist.all_gather_object(received, (value, failure), self.group)
        for rank, (_, failed) in enumerate(received):
            if failed:
                self._stopped = True
                bad_input, message = failed
                raise (InputError if bad_input else RankError)(f"rank {rank}: {message}")
        return [value for value, _ in received]

    def on_first(self, function: Callable[[], T]) -> T:
        """Run ``function`` on rank 0, and give all ranks its result."""
        result: list[Any] = [function() if self.rank == 0 else None]
        if self.size > 1:
            self.exchange()
            # Gathering would set aside the result's size, which may be a model's, for each rank.
            with self._meeting():
                dist.broadcast_object_list(result, 0, self.group)
        return result[0]

    def publish(self, folder: Path, written: Iterable[Path]) -> None:
        """Wait until every rank reads the files that each has ``written`` under ``folder``.

        Raises:
            InputError: If a file stays absent or out of date, as on a disk that is not shared.
        """
        if self.size == 1:
            return
        mine = {path.relative_to(folder): _content(path) for path in written}
        awaited = {
            folder / name: content
            for rank, files in enumerate(self.exchange(mine))
            for name, content in files.items()
            if rank != self.rank
        }
        _await_files(folder, awaited)
        self.exchange()

    def share(self, items: Sequence[T]) -> Sequence[T]:
        return items[self.rank :: self.size]

    def in_step(self, results: Iterable[T], total: int, every: int = 16) -> Iterator[T]:
        """Pass on the results for this rank's share of ``total``, meeting the others regularly."""
        meetings = total // self.size // every
        for count, result in enumerate(results, 1):
            yield result
            if count % every == 0 and count // every <= meetings:
                self.exchange()
        self.exchange()

    def average(self, tensors: Sequence[Tensor]) -> None:
        """Replace each tensor by its mean over the ranks."""
        if self.size == 1:
            return
        self.exchange()
        flat = torch.cat([t.flatten() for t in tensors])
        nccl = flat.is_cuda and dist.get_backend() == "nccl"
        dist.all_reduce(flat, group=None if nccl else self.group)
        for tensor, part in zip(tensors, flat.split([t.numel() for t in tensors]), strict=True):
            tensor.copy_(part.view(tensor.shape) / self.size)


def _content(path: Path) -> str | None:
    try:
        return digest(path.read_bytes())
    except OSError:  # absent, or a stale NFS handle
        return None


def _await_files(folder: Path, awaited: dict[Path, str | None]) -> None:
    patience = os.environ.get("A2GNN_DISK_WAIT") or str(DISK_WAIT)
    if not patience.isdecimal():
        raise InputError(f"A2GNN_DISK_WAIT is {patience!r}. Set it to a whole number of seconds.")
    began, told = time.monotonic(), False
    while True:
        last_try = time.monotonic() - began >= int(patience)
        # Opening a folder makes NFS ask its server what the folder holds now.
        for parent in sorted({parent for path in awaited for parent in path.parents}):
            with suppress(OSError):
                os.scandir(parent).close()
        awaited = {path: wanted for path, wanted in awaited.items() if _content(path) != wanted}
        if not awaited:
            return
        if last_try:
            raise InputError(
                f"{folder} must be on a disk that all ranks share: after {patience} s, "
                f"{socket.gethostname()} still does not see what another rank wrote to "
                f"{next(iter(awaited))}. If the disk is shared but slow, set A2GNN_DISK_WAIT to "
                "more seconds."
            )
        if not told and time.monotonic() - began > 5:
            say(f"Waiting for the other ranks' files to appear in {folder}")
            told = True
        time.sleep(0.25)


@contextmanager
def _connecting() -> Iterator[None]:
    """Point gloo at NCCL's network interface, if one is named, and explain a failure."""
    nccl = os.environ.get("NCCL_SOCKET_IFNAME", "").removeprefix("=").split(",")[0]
    if nccl and nccl in _interfaces():
        os.environ.setdefault("GLOO_SOCKET_IFNAME", nccl)
    try:
        yield
    except RuntimeError as error:
        raise RankError(
            f"The ranks could not connect ({str(error).strip()}). Labelling uses gloo, even beside "
            "NCCL, and gloo may have chosen a network interface that the other nodes cannot "
            "reach. On every node, set GLOO_SOCKET_IFNAME to one that they can; it is now "
            f"{os.environ.get('GLOO_SOCKET_IFNAME', 'unset')}, and {socket.gethostname()} has "
            f"{', '.join(_interfaces())}. Check MASTER_ADDR and the port too."
        ) from error


def _interfaces() -> list[str]:
    with suppress(OSError):
        return [name for _, name in socket.if_nameindex()]
    return []


def _open_group() -> Any:
    """Waiting happens on gloo, where a slow image or another run's lock trips no NCCL watchdog."""
    # A group has one timeout for connecting and for waiting, so a less patient one goes first.
    trial: Any = dist.new_group(backend="gloo", timeout=timedelta(minutes=30))
    dist.all_reduce(torch.zeros(1), group=trial)
    group = dist.new_group(backend="gloo", timeout=timedelta(days=7))
    dist.destroy_process_group(trial)
    return group


def check_gpu_count() -> None:
    """For ranks that all see the same GPUs: refuse more of them on this node than there are."""
    ranks, gpus = max(local_ranks(), local_rank() + 1), torch.cuda.device_count()
    if ranks > gpus:
        raise InputError(
            f"{socket.gethostname()} has more ranks ({ranks}) than GPUs ({gpus}), and NCCL needs a "
            f"GPU for each. Start at most {gpus} there, or set CUDA_VISIBLE_DEVICES to more GPUs, "
            "or to nothing to run on the CPU."
        )


def _check_own_gpus(team: Team, device: torch.device) -> None:
    """Ranks may each be shown other GPUs, so only a GPU's UUID tells. An older torch has none."""
    uuids = team.exchange(str(getattr(torch.cuda.get_device_properties(device), "uuid", "")))
    for rank, uuid in enumerate(uuids):
        if uuid and uuids.index(uuid) < rank:
            raise InputError(
                f"Ranks {uuids.index(uuid)} and {rank} are on the same GPU, and NCCL needs a GPU "
                "for each. Start fewer ranks, and name no GPU by its number as the device."
            )


@contextmanager
def join_team(device: torch.device) -> Iterator[Team]:
    """Join the caller's process group, or else the one that ``torchrun`` has set up."""
    started = not dist.is_initialized() and int(os.environ.get("WORLD_SIZE", 1)) > 1
    if not started and (not dist.is_initialized() or dist.get_world_size() == 1):
        yield Team()
        return
    nccl = device.type == "cuda" and (started or dist.get_backend() == "nccl")
    if nccl and "LOCAL_WORLD_SIZE" in os.environ:  # torchrun's ranks all see the same GPUs
        check_gpu_count()
    if nccl and started:
        torch.cuda.set_device(device)
    with _connecting():
        if started:
            dist.init_process_group("nccl" if nccl else "gloo")
        team = Team(_open_group())
    try:
        if nccl:
            _check_own_gpus(team, device)
        yield team
        team.exchange()
    except Exception as error:
        if not team._stopped:
            bad_input = isinstance(error, InputError)
            message = str(error) if bad_input else f"{type(error).__name__}: {error}"
            with suppress(InputError, RankError):
                team.exchange(failure=(bad_input, message))
        raise
    finally:
        dist.destroy_process_group(None if started else team.group)
