"""``a2gnn train`` and ``a2gnn predict``."""

from __future__ import annotations

from argparse import Namespace

from ..engine.training import run
from ..engine.training.history import describe
from ..engine.training.work_folder import WorkFolder
from ..utils.console import say


def _options(args: Namespace) -> dict:
    return {name: value for name, value in vars(args).items() if name != "handler"}


def train(args: Namespace) -> None:
    scores, folder = run.train(**_options(args)), WorkFolder(args.work_dir)
    if not scores:
        print(folder.config)
        return
    say(f"On the held-out images, {folder.best().name} scores:")
    for key, value in scores.items():
        print(f"{value:5.1f}  {', '.join(filter(None, describe(key)))}")
    print(folder.path / "index.html")


def predict(args: Namespace) -> None:
    print(run.predict(**_options(args)))
