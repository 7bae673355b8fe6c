"""``a2gnn inspect`` and ``a2gnn ablate``."""

from __future__ import annotations

import io
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image

from ..data.annotations.dataset import read_dataset
from ..data.annotations.validation.problems import report_problems
from ..evaluation.ablation import Ablation
from ..evaluation.ablation_rows import plan_rows
from ..labeling.labeler import PseudoLabeler
from ..labeling.recipes import load_recipe
from ..output.folder import OutputFolder
from ..review.stages_picture import SIGNATURE, draw_stages
from ..structures import InputOptions
from ..utils.devices import choose_device
from ..utils.errors import InputError
from ..utils.files import absolute, write_atomic
from ..utils.workers import default_workers
from .label import parse_options


def inspect(args: Namespace) -> None:
    picture, saved = (absolute(args.to) / f"{args.id}.{suffix}" for suffix in ("png", "npz"))
    if picture.parent.is_file():
        raise InputError(f"--to: {picture.parent} is a file. Name a folder.")
    if (picture.exists() or saved.exists()) and not _is_ours(picture):
        taken = picture if picture.exists() else saved
        raise InputError(f"{taken} is there already. Name another folder with --to.")
    arrays = PseudoLabeler.inspect(args.out, args.id, device=args.device)
    write_atomic(picture, draw_stages(arrays, OutputFolder(args.out).manifest()["classes"]))
    np.savez_compressed(buffer := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    write_atomic(saved, buffer.getvalue())
    print(picture)


def _is_ours(picture: Path) -> bool:
    with suppress(OSError), Image.open(picture) as image:
        return image.info.get("Software") == SIGNATURE
    return False


def ablate(args: Namespace) -> None:
    varied = parse_options([each.replace("=", "=[", 1) + "]" for each in args.vary], "--vary")
    if len(varied) < len(args.vary) or not all(varied.values()):
        raise InputError("--vary takes each key once, with its values: KEY=A,B.")
    recipe = load_recipe(args.config, parse_options(args.cfg_options), args.supervision)
    device, rows = choose_device(args.device), plan_rows(args.rows, varied)
    workers = (args.workers or default_workers()) if device.type == "cpu" else 1
    out, truth = absolute(args.out), absolute(args.truth)
    ablation = Ablation(recipe, rows, args.seeds, out, truth, device, workers, args.encoding)
    dataset = read_dataset(args.data, InputOptions.among(vars(args)), recipe["supervision"])
    report_problems(dataset.problems)
    print(ablation.run(dataset), end="")
