"""``a2gnn models``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from ..models import store
from ..utils.console import say
from ..utils.errors import InputError
from ..utils.files import absolute


def models(args: Namespace) -> None:
    to = absolute(args.to) if args.to else None
    if to and to.exists() and not to.is_dir():
        raise InputError(f"--to: {to} is a file. Name a folder.")
    if args.sources and not (args.download or to):
        raise InputError(f"Add --download to fetch {args.sources[0]}, or name no model for a list.")
    sources = args.sources or [f"{name}@{model.revision}" for name, model in store.PINNED.items()]
    rows = [("model", "revision", "size", "licence", "folder")]
    rows += [_row(source, args.download, to) for source in sources]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    if to:
        say(f"Copy {to} to the machine that has no network, and set $A2GNN_MODELS to it there.")


def _row(source: str, download: bool, to: Path | None) -> tuple[str, str, str, str, str]:
    if not store.is_on_hub(source):
        raise InputError(f"{source} is not a hub model's OWNER/NAME. A folder needs no download.")
    name, revision = store.pin(source).split("@")
    if to:
        folder: Path | None = store.copy_model(source, to)
    else:
        folder = store.model_folder(source) if download else store.stored_folder(name, revision)
    size = (folder / store.FILES[1]).stat().st_size if folder else store.PINNED[name].size
    licence = store.PINNED[name].licence if name in store.PINNED else "see its page"
    damaged = [] if folder else store.damaged_files(name, revision)
    place = folder or (f"{damaged[0]} is damaged" if damaged else "not downloaded")
    return name, revision[:8], f"{size / 1e6:.0f} MB", licence, str(place)
