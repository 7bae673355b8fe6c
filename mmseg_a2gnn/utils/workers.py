"""One process per core, for work on separate images.

Workers are forked, so that they share the models' memory. Where torch sees a GPU, a process that
has run a backward pass cannot fork one that runs another. There a new process, the relay, gets a
copy of the job, forks the workers and passes their results back.
"""

from __future__ import annotations

import itertools
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

import cloudpickle
import torch

from .console import warn
from .devices import limited_threads
from .resources import keep_freed_memory, release_freed_memory, usable_cores, usable_memory

T = TypeVar("T")
R = TypeVar("R")
Job = Callable[[int], Any]

MAX_WORKERS = 16
MAIN_BYTES, WORKER_BYTES = 2**30, 2**29  # the memory set aside for each kind of process

RELEASE_EVERY = 32  # items; memory that is handed back has to be faulted in again

_job: Job  # set in a worker
_done = itertools.count(1)
_idle = ContextVar("idle workers", default=1)

# Ctrl-C is ignored from the start, because the imports take seconds.
_RELAY = f"""
import pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import _relay
_relay(*pickle.load(sys.stdin.buffer))
"""


def default_workers() -> int:
    """As many as this rank has cores and memory for. Off Linux, forking is not safe."""
    if sys.platform != "linux":
        return 1
    room = (usable_memory() - MAIN_BYTES) // WORKER_BYTES
    return max(1, min(usable_cores(), room, MAX_WORKERS))


def parallel_map(function: Callable[[T], R], items: Sequence[T], workers: int) -> Iterator[R]:
    """``map``, in order.

    With several workers each call has one thread, however few the items, so that an image's
    bytes do not depend on how many others were left to do.

    Raises:
        ChildProcessError: If a worker is killed.
    """
    threads, gradients = 1 if workers > 1 else usable_cores(), torch.is_grad_enabled()

    def job(index: int, idle: int = 1) -> R:
        with limited_threads(threads), torch.set_grad_enabled(gradients), _lending(idle):
            return function(items[index])

    if workers <= 1 or len(items) <= 2:
        yield from (job(index, workers) for index in range(len(items)))
        return
    # The first item runs here, so that what it loads or compiles is there for every worker.
    yield job(0, workers)
    rest = range(1, len(items))
    try:
        yield from (_forked if _can_fork() else _relayed)(job, rest, min(workers, len(rest)))
    except _NotCopied as error:
        warn(f"using one worker, because the recipe's parts cannot be copied to others: {error}")
        yield from map(job, rest)
    except BrokenProcessPool as error:
        raise ChildProcessError(
            f"One of {workers} workers was killed, most likely for lack of memory. Ask for fewer, "
            f"with --workers {workers // 2} or the hook's workers={workers // 2}, or give the job "
            "more memory."
        ) from error


@contextmanager
def _lending(workers: int) -> Iterator[None]:
    token = _idle.set(workers)
    try:
        yield
    finally:
        _idle.reset(token)


def map_on_idle_workers(function: Callable[[T], R], items: Sequence[T], least: int) -> Iterator[R]:
    """``map`` within one item of a ``parallel_map``, so that a lone large image uses every core.

    The workers are started only if they have no other item to do, and for ``least`` items or more.
    """
    if _idle.get() > 1 and len(items) >= least:
        return parallel_map(function, items, _idle.get())
    return map(function, items)


def _can_fork() -> bool:
    """Whether a forked child can run a backward pass. For devices other than CUDA, one tries."""
    if torch.cuda.is_available():
        return False
    if not (child := os.fork()):
        try:
            with torch.enable_grad():
                torch.ones(1, requires_grad=True).sum().backward()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


def _follow(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.1)
    os._exit(1)


def _start_worker(job: Job, parent: int) -> None:
    global _job
    _job = job
    keep_freed_memory()
    torch.set_num_threads(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides how to stop
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()


def _run(index: int) -> Any:
    if next(_done) % RELEASE_EVERY == 0:
        release_freed_memory()
    return _job(index)


def _forked(job: Job, indices: range, workers: int) -> Generator[Any, None, None]:
    import cv2

    threads = cv2.getNumThreads()
    cv2.setNumThreads(0)  # its pool of threads does not survive a fork
    release_freed_memory()  # or else it stays ours, while each worker writes to a copy of it
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _start_worker, (job, os.getpid()))
    try:
        pending: deque[Future[Any]] = deque()
        for index in indices:
            pending.append(pool.submit(_run, index))
            if len(pending) > 8 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        # Asked for 1, OpenCV waits for its pool to end: for ever, if we are a fork ourselves.
        cv2.setNumThreads(threads if threads > 1 else 0)


class _NotCopied(Exception):
    """A user's own part may hold anything, or come from a module that only its process has."""


def _copying(step: Callable[[Any], Any], job: Any) -> Any:
    try:
        return step(job)
    except Exception as error:
        raise _NotCopied(str(error)) from error


def _relayed(job: Job, indices: range, workers: int) -> Iterator[Any]:
    packed = _copying(cloudpickle.dumps, job)
    reader, writer = os.pipe()
    with open(reader, "rb") as results:
        try:
            relay = subprocess.Popen(
                [sys.executable, "-c", _RELAY],
                stdin=subprocess.PIPE,
                pass_fds=[writer],
                env=os.environ | dict(CUDA_VISIBLE_DEVICES=""),
            )
        finally:
            os.close(writer)
        assert relay.stdin
        try:
            with suppress(BrokenPipeError), relay.stdin:
                pickle.dump(sys.path, relay.stdin)
                pickle.dump((packed, indices, workers, writer, os.getpid()), relay.stdin)
            for _ in indices:
                try:
                    result, failure = pickle.load(results)
                except (EOFError, pickle.UnpicklingError) as error:
                    raise BrokenProcessPool from error
                if failure:
                    raise failure from RuntimeError(f"In a worker:\n{result}")
                yield result
        finally:
            results.close()  # the relay stops when it next writes
            relay.wait()


def _relay(packed: bytes, indices: range, workers: int, pipe: int, parent: int) -> None:
    """Write ``(result, None)`` for each index, or end with ``(traceback, error)``."""
    torch.set_num_threads(1)  # OpenMP must not start before the fork
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    with suppress(BrokenPipeError), open(pipe, "wb") as stream:
        try:
            job = _copying(pickle.loads, packed)
            with closing(_forked(job, indices, workers)) as results:
                for result in results:
                    stream.write(cloudpickle.dumps((result, None)))
                    stream.flush()
        except Exception as error:
            stream.write(cloudpickle.dumps((traceback.format_exc(), error)))
