"""Launchers' variables and containers' limits, on a made-up machine of 32 cores and 64 GB."""

import os

import pytest
from support import write

from mmseg_a2gnn.utils import resources
from mmseg_a2gnn.utils.workers import default_workers

pytestmark = pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
GB = 2**30


@pytest.fixture
def workers(monkeypatch, tmp_path):
    def count(variables="", membership="", files=None, cores=32):
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
            patch.setattr(os, "sched_getaffinity", lambda _: range(cores))
            patch.setattr(os, "sysconf", dict(SC_PHYS_PAGES=64, SC_PAGE_SIZE=GB).get)
            patch.setattr(resources, "MEMBERSHIP", write(tmp_path / "cgroup", membership))
            patch.setattr(resources, "CGROUPS", tmp_path)
            for name, text in (files or {}).items():
                write(tmp_path / name, f"{text}\n")
            return default_workers()

    return count


@pytest.mark.parametrize(
    "variables, expected",
    [
        ("", 16),
        ("LOCAL_WORLD_SIZE=4", 8),
        ("LOCAL_WORLD_SIZE=64", 1),
        ("OMPI_COMM_WORLD_LOCAL_SIZE=8", 4),
        ("MPI_LOCALNRANKS=8", 4),
        ("SLURM_NTASKS_PER_NODE=8", 4),
        ("SLURM_STEP_TASKS_PER_NODE=8(x2),4 SLURM_NODEID=1", 4),
        ("SLURM_STEP_TASKS_PER_NODE=8(x2),4 SLURM_NODEID=2", 8),
        ("SLURM_TASKS_PER_NODE=4 SLURM_CPUS_PER_TASK=5", 5),
        ("SLURM_TASKS_PER_NODE=1 SLURM_CPUS_PER_TASK=12 LOCAL_WORLD_SIZE=4", 3),
        ("OMP_NUM_THREADS=1", 1),
        ("OMP_NUM_THREADS=3,2", 3),
        ("OMP_NUM_THREADS=many LOCAL_WORLD_SIZE=0", 16),
        ("OMP_NUM_THREADS=1 LOCAL_WORLD_SIZE=4", 8),
        ("OMP_NUM_THREADS=1 WORLD_SIZE=2", 16),
        ("OMP_NUM_THREADS=2 LOCAL_WORLD_SIZE=4", 2),
    ],
)
def test_launchers(workers, variables, expected):
    assert workers(variables) == expected


def test_cores_that_slurm_has_bound_are_not_divided_again(workers):
    assert workers("SLURM_STEP_TASKS_PER_NODE=4 SLURM_CPUS_PER_TASK=5", cores=5) == 5


V1 = "5:memory:/docker/a\n4:cpu,cpuacct:/docker/a\n1:name=systemd:/\n"


@pytest.mark.parametrize(
    "membership, files, alone, of_two",
    [
        ("0::/\n", {"cpu.max": "400000 100000"}, 4, 2),
        ("0::/\n", {"cpu.max": "30000 100000"}, 1, 1),
        ("0::/\n", {"cpu.max": "max 100000", "memory.max": "max"}, 16, 16),
        ("0::/a/b\n", {"a/cpu.max": "600000 100000", "a/b/cpu.max": "max 100000"}, 6, 3),
        ("0::/a\n", {"a/memory.max": 4 * GB, "other/memory.max": GB}, 6, 2),
        ("0::/\n", {"memory.max": GB}, 1, 1),
        (V1, {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 50000}, 4, 2),
        (V1, {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 1000}, 16, 16),
        (V1, {"memory/docker/a/memory.limit_in_bytes": 4 * GB}, 6, 2),
    ],
)
def test_containers(workers, membership, files, alone, of_two):
    assert workers("", membership, files) == alone
    assert workers("LOCAL_WORLD_SIZE=2", membership, files) == of_two
