"""This rank's share of the machine, within the limits of its container or its job."""

from __future__ import annotations

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

MEMBERSHIP = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")


def _variable(*names: str) -> int | None:
    """The positive number that starts the first of these variables to hold one."""
    for name in names:
        if found := re.match(r"\s*([1-9][0-9]*)", os.environ.get(name, "")):
            return int(found[1])
    return None


def _slurm_tasks() -> int | None:
    """Slurm writes ``2(x3),1`` for two tasks on each of three nodes, and one on a fourth."""
    text = os.environ.get("SLURM_STEP_TASKS_PER_NODE") or os.environ.get("SLURM_TASKS_PER_NODE", "")
    node = _variable("SLURM_NODEID") or 0
    for tasks, nodes in re.findall(r"([0-9]+)(?:\(x([0-9]+)\))?", text):
        if (node := node - int(nodes or 1)) < 0:
            return int(tasks)
    return _variable("SLURM_NTASKS_PER_NODE")


def local_ranks() -> int:
    """How many ranks torchrun, Open MPI, MPICH, Intel MPI, MVAPICH or Slurm put on this node."""
    mpi = "OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE"
    return _variable("LOCAL_WORLD_SIZE", *mpi) or _slurm_tasks() or 1


def local_rank() -> int:
    """This rank's number on its node. Under MPI, OpenMMLab's scripts leave ``LOCAL_RANK`` at 0."""
    if "LOCAL_WORLD_SIZE" in os.environ:  # torchrun, which mpirun or srun may have started
        return _variable("LOCAL_RANK") or 0
    mpi = "OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "MV2_COMM_WORLD_LOCAL_RANK"
    launcher = next((name for name in mpi if name in os.environ), "SLURM_LOCALID")
    return _variable("LOCAL_RANK", launcher) or 0


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Our control group and those above it, since a limit on any of them binds us.

    A container may see only the root, which is then its own group.
    """
    try:
        lines = MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2 names none
            group = PurePosixPath(name.lstrip("/"))
            for mount in {controllers, controllers and controller}:
                yield from (CGROUPS / mount / part for part in (group, *group.parents))


def _numbers(*paths: Path) -> list[int]:
    """Nothing where a file is absent, or says ``max`` or ``-1`` for no limit."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for path in paths for word in path.read_text().split()]
        if min(numbers) > 0:
            return numbers
    return []


def _cpu_quotas() -> Iterator[int]:
    for folder in _cgroup_folders("cpu"):
        version_1 = folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        match _numbers(folder / "cpu.max") or _numbers(*version_1):
            case [quota, period]:
                yield round(quota / period)


def _thread_limit() -> int | None:
    """``OMP_NUM_THREADS``, but for the 1 that torchrun and mmengine give distributed jobs."""
    limit = _variable("OMP_NUM_THREADS")
    distributed = "WORLD_SIZE" in os.environ or local_ranks() > 1
    return None if limit == 1 and distributed else limit


def usable_cores() -> int:
    """At least 1."""
    ranks = local_ranks()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    share = (cores or 1) // ranks
    if per_task := _variable("SLURM_CPUS_PER_TASK"):
        # Slurm may have bound each task to its own cores; these must not be divided again.
        started_by_slurm = ranks == _slurm_tasks() and "LOCAL_WORLD_SIZE" not in os.environ
        share = min(cores or 1, per_task) // (1 if started_by_slurm else ranks)
    limits = [share, _thread_limit() or share, *(quota // ranks for quota in _cpu_quotas())]
    return max(1, min(limits))


def usable_memory() -> int:
    """Bytes, on Linux. It goes by limits, not by what is free, so that every run gets the same."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _cgroup_folders("memory"):
        for name in "memory.max", "memory.high", "memory.limit_in_bytes":
            limits += _numbers(folder / name)
    return min(limits) // local_ranks()


def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays, where it would hand them back and fault them in again.

    This lasts as long as the process, so it is for our own processes alone.
    """
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        tune(-3, 2**25)  # M_MMAP_THRESHOLD
        tune(-1, 2**27)  # M_TRIM_THRESHOLD
        tune(-8, 1)  # M_ARENA_MAX: a thread's own heaps are handed back whatever the threshold


def release_freed_memory() -> None:
    """Have glibc hand back the gaps between arrays, which grow with each new size of image."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
