import multiprocessing
import os
import runpy
import sys
import threading
from pathlib import Path
from types import ModuleType

import cv2
import numba
import numpy as np
import pytest
from numba.core import caching

from mmseg_a2gnn.models.training.example_cache import ExampleCache
from mmseg_a2gnn.models.training.trainer import balanced_sample
from mmseg_a2gnn.ops.kernels import compiled
from mmseg_a2gnn.structures import Sample
from mmseg_a2gnn.utils import workers
from mmseg_a2gnn.utils.dist import Team
from mmseg_a2gnn.utils.files import write_atomic
from mmseg_a2gnn.utils.workers import parallel_map


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def pieces():
        yield "new"
        raise OSError(28, "No space left on device")

    write_atomic(path := tmp_path / "a", "old")
    with pytest.raises(OSError, match="No space.*/a"):
        write_atomic(path, pieces())
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_a_capped_sample_keeps_rare_classes():
    samples = [Sample(str(i), Path(), 1, 1, tags={1 if i % 200 else 2}) for i in range(1000)]
    chosen = balanced_sample(samples, 20, seed=0)
    assert (len(chosen), sum(2 in sample.tags for sample in chosen)) == (20, 5)


def test_workers_keep_the_order_and_pass_errors_on():
    results = list(parallel_map(lambda i: (i, os.getpid()), range(40), 2))
    assert [i for i, _ in results] == list(range(40))
    assert len({pid for _, pid in results}) > 1
    with pytest.raises(ZeroDivisionError):
        list(parallel_map(lambda i: 1 / (i - 9), range(40), 2))


@pytest.mark.parametrize(
    "held", [threading.Lock(), ModuleType("only_here")], ids=["lock", "module"]
)
def test_a_job_that_cannot_be_copied_runs_on_one_worker(held, monkeypatch, capsys):
    monkeypatch.setattr(workers, "_can_fork", lambda: False)
    monkeypatch.setitem(sys.modules, "only_here", held)
    assert list(parallel_map(lambda i: held and i, range(5), 2)) == list(range(5))
    assert "using one worker" in capsys.readouterr().err


def test_freed_memory_is_handed_back_before_the_fork_and_now_and_then(monkeypatch):
    released = []
    monkeypatch.setattr(workers, "release_freed_memory", lambda: released.append(1))
    monkeypatch.setattr(workers, "_can_fork", lambda: True)
    counts = list(parallel_map(lambda _: len(released), range(2 * workers.RELEASE_EVERY + 2), 2))
    assert counts[:2] == [0, 1] and 2 <= max(counts) <= 3


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_kernels_run_where_numba_can_write_no_cache(monkeypatch):
    def read_only(self):
        raise OSError(30, "Read-only file system")

    def double(x):
        return 2 * x

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    assert compiled(double)(21) == 42
    runpy.run_module("mmseg_a2gnn.ops.kernels")


def test_workers_end_in_a_fork_of_a_process_that_turned_opencvs_threads_off():
    threads = cv2.getNumThreads()
    cv2.setNumThreads(2)
    cv2.resize(np.zeros((2000, 2000), np.uint8), (3000, 3000))  # starts its pool
    cv2.setNumThreads(0)  # as mmengine's runner does
    context = multiprocessing.get_context("fork")
    process = context.Process(target=lambda: list(parallel_map(abs, range(5), 2)))
    try:
        process.start()
        process.join(60)
        assert process.exitcode == 0
    finally:
        process.kill()
        cv2.setNumThreads(threads)


def test_cached_examples_come_back_as_they_were(tmp_path):
    example = dict(
        number=np.array(7),
        nothing=np.zeros((0, 3), np.float32),
        flags=np.array([True, False, True]),
        turned=np.arange(24, dtype=np.float16).reshape(2, 3, 4).T[::-1],
    )
    cache = ExampleCache(tmp_path)
    cache.fill("examples", lambda count: [example] * count, [2, 0, 1], Team(), 1)
    assert len(cache) == 3
    for stored in cache:
        assert list(stored) == list(example)
        for name, array in example.items():
            np.testing.assert_array_equal(stored[name], array, strict=True)
