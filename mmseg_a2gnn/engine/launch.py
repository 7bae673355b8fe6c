"""What ``tools/train.py`` and ``tools/test.py`` share. They serve mmseg and mmdet configs alike."""

from __future__ import annotations

import os
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch.distributed as dist
from mmengine.config import Config, DictAction
from mmengine.device import get_device
from mmengine.registry import RUNNERS
from mmengine.runner import Runner

from ..utils.console import say
from ..utils.dist import check_gpu_count
from ..utils.errors import InputError
from ..utils.resources import local_rank
from .dataset_tree import type_name  # noqa: F401  (the scripts import it from here)
from .mmengine_adapter import set_config_filename


def common_parser(description: str | None) -> ArgumentParser:
    parser = ArgumentParser(description=description)
    parser.add_argument("config")
    parser.add_argument("--work-dir", help="for logs and checkpoints; default: work_dirs/CONFIG")
    parser.add_argument("--cfg-options", nargs="+", action=DictAction, metavar="K=V")
    parser.add_argument("--launcher", choices=("none", "pytorch", "slurm", "mpi"), default="none")
    parser.add_argument("--local_rank", "--local-rank", type=int, default=0)
    return parser


def read_config(path: str | Path, options: dict[str, Any]) -> Config:
    try:
        config = Config.fromfile(path)
        config.merge_from_dict(options)
    except Exception as error:  # a config is a program, and can raise anything
        raise InputError(f"{path}: {error!r}. Mend the config, or --cfg-options.") from error
    return config


def load_config(args: Namespace, testing: bool = False) -> Config:
    # mmengine puts the model on this GPU, but does not set the variable under MPI.
    os.environ.setdefault("LOCAL_RANK", str(args.local_rank or local_rank()))
    config = Config.fromfile(args.config)
    config.merge_from_dict(args.cfg_options or {})
    config.launcher = args.launcher
    default = config.get("work_dir") or os.path.join("work_dirs", Path(args.config).stem)
    config.work_dir = args.work_dir or default
    protect_source(config, Path(args.config), testing)
    return config


def protect_source(config: Config, source: Path, testing: bool = False) -> None:
    """The runner saves its config in the work folder, under the file's name.

    That must replace neither the user's own file nor, in a test, the copy that training left.
    """
    if testing or Path(config.work_dir, source.name).resolve() == source.resolve():
        name = f"{source.stem}_{'test' if testing else 'train'}"
        set_config_filename(config, str(source.with_stem(name)))


def _replace_sync_batch_norms(node: Any) -> None:
    if isinstance(node, dict) and node.get("type") == "SyncBN":
        node["type"] = "BN"
    for child in node.values() if isinstance(node, dict) else node:
        if isinstance(child, dict | list | tuple):
            _replace_sync_batch_norms(child)


def _set_rank_variables(launcher: str) -> None:
    """Set what ``torchrun`` would have."""
    names = {
        "slurm": ("SLURM_PROCID", "SLURM_NTASKS", "SLURM_LOCALID"),
        "mpi": ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"),
    }[launcher]
    for ours, theirs in zip(("RANK", "WORLD_SIZE", "LOCAL_RANK"), names, strict=True):
        os.environ[ours] = os.environ[theirs]
    os.environ.setdefault("MASTER_PORT", "29500")
    if launcher == "slurm" and "MASTER_ADDR" not in os.environ:
        command = ["scontrol", "show", "hostname", os.environ["SLURM_NODELIST"]]
        os.environ["MASTER_ADDR"] = subprocess.check_output(command, text=True).split()[0]


def _distribute_on_cpu(config: Config) -> None:
    """mmengine's own start-up, its ``device_ids`` and SyncBN all need a GPU."""
    if config.launcher != "pytorch":
        _set_rank_variables(config.launcher)
    dist.init_process_group("gloo")
    say(f"No GPU was found: running {dist.get_world_size()} processes on the CPU, over gloo.")
    _replace_sync_batch_norms(config.model)
    wrapper = dict(
        type="MMDistributedDataParallel",
        broadcast_buffers=False,
        find_unused_parameters=config.get("find_unused_parameters", False),
    )
    config.model_wrapper_cfg = dict(config.get("model_wrapper_cfg") or wrapper, device_ids=None)


def run(config: Config, action: Callable[[Runner], Any]) -> None:
    """Build the runner and call ``action``. Bad input exits with status 2 and no traceback."""
    try:
        if config.launcher != "none" and get_device() == "cpu":
            _distribute_on_cpu(config)
        elif config.launcher != "none" and get_device() == "cuda":
            check_gpu_count()
        runner = RUNNERS.build(config) if "runner_type" in config else Runner.from_cfg(config)
        action(runner)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    if dist.is_initialized():
        dist.barrier()  # rank 0 may still be saving
        dist.destroy_process_group()
