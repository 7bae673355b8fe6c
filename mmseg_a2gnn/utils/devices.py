"""Devices, precision and random state."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import nn

from .errors import InputError
from .files import fingerprint
from .resources import local_rank

_SEEDING = threading.RLock()  # all threads draw from torch's one generator
if hasattr(os, "register_at_fork"):  # the thread that holds it is not forked along
    os.register_at_fork(after_in_child=lambda: globals().update(_SEEDING=threading.RLock()))


def choose_device(name: str | None) -> torch.device:
    """``name``, or else this rank's GPU if there is one."""
    try:
        device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
        if device.type == "cuda" and device.index is None:
            index = local_rank() or torch.cuda.current_device()
            device = torch.device("cuda", index % torch.cuda.device_count())
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Device {name!r} cannot be used: {reason}. Try --device cpu.") from error
    return device


def device_of(module: nn.Module) -> torch.device:
    return next(module.parameters()).device


@cache
def _cpu_has_bfloat16() -> bool:
    probe = getattr(torch.cpu, "_is_avx512_bf16_supported", None)
    return bool(probe and probe())


def low_precision(device: torch.device, amp: bool) -> AbstractContextManager[Any]:
    """Autocast for CNNs: bfloat16 on a CPU that has it, and float16 on a GPU with ``amp``."""
    if device.type == "cpu" and _cpu_has_bfloat16() and not os.environ.get("A2GNN_FLOAT32"):
        return torch.autocast("cpu", torch.bfloat16)
    if device.type == "cuda" and amp:
        return torch.autocast("cuda", torch.float16)
    return nullcontext()


def in_cpu_autocast() -> bool:
    probe = torch.empty(1, 1, dtype=torch.float32)
    return (probe @ probe).dtype == torch.bfloat16  # the calls that ask differ between versions


@contextmanager
def default_modes() -> Iterator[None]:
    """Set aside the caller's ``inference_mode``, ``no_grad``, autocast and cuDNN tuning.

    Labelling takes gradients, chooses its own precision, and meets a new size at each crop.
    """
    if tuning := torch.backends.cudnn.benchmark:
        torch.backends.cudnn.benchmark = False
    try:
        with (
            torch.inference_mode(False),
            torch.enable_grad(),
            torch.autocast("cpu", enabled=False),
            torch.autocast("cuda", enabled=False),
        ):
            yield
    finally:
        if tuning:  # a second thread finds it off, and must not leave it so
            torch.backends.cudnn.benchmark = True


@contextmanager
def limited_threads(limit: int) -> Iterator[None]:
    """By itself, torch takes every core that it sees, whatever the quota or the other ranks."""
    threads = torch.get_num_threads()
    if threads <= limit:
        yield
        return
    torch.set_num_threads(limit)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def seeded(*key: Any, device: torch.device | None = None) -> Iterator[np.random.Generator]:
    """Seed torch from ``key``, yield a NumPy generator likewise, and restore torch's state.

    Threads take turns.
    """
    seed = int(fingerprint(*key)[:15], 16)
    gpus = [device.index] if device is not None and device.type == "cuda" else []
    with _SEEDING, torch.random.fork_rng(devices=gpus):
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            torch.cuda.default_generators[gpu].manual_seed(seed)
        yield np.random.default_rng(seed)
