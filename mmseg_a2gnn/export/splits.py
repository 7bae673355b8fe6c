"""The split that each image of an export belongs to."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from ..data.annotations.discovery.inventory import Inventory
from ..data.annotations.discovery.splits import IdList
from ..data.names import fold, is_split_name
from ..output.folder import Entry
from ..utils.console import warn

_FOLDERS_UP = 3  # as in train/images/cats/1.jpg


def splits_of(entries: Iterable[Entry]) -> dict[str, str]:
    """By id: what the input said, else VOC's lists, else the photo's folder, else ``train``.

    The names are the user's, made fit for a file name.
    """
    voc: dict[Path, dict[str, str]] = {}
    splits, spellings = {}, dict[str, str]()
    for entry in entries:
        path = Path(entry["path"])
        if (root := path.parent.parent) not in voc:
            voc[root] = _voc_splits(root)
        stated, listed = entry.get("split") or "", voc[root].get(fold(path.stem))
        folders = (name for name in path.parent.parts[::-1][:_FOLDERS_UP] if is_split_name(name))
        # A name such as `trainval` or `default` says less than a list or a folder does.
        name = stated if is_split_name(stated) else listed or next(folders, stated)
        name = re.sub(r"[^\w-]+", "_", name)[:60]
        splits[entry["id"]] = spellings.setdefault(fold(name), name)
    train = spellings.get("train", "train")
    if (loose := [image for image, name in splits.items() if not name]) and any(splits.values()):
        warn(f"{len(loose)} images, such as {loose[0]}, are in no split, and were put in {train}.")
    return {image: name or train for image, name in splits.items()}


def _voc_splits(root: Path) -> dict[str, str]:
    """By folded stem. An image that is listed twice is kept out of training."""
    inventory, splits = Inventory(), dict[str, str]()
    for task in "Segmentation", "Main":
        for name in "test", "val", "train":
            for path in inventory.files_at(root, ["ImageSets", task, f"{name}.txt"]):
                splits = dict.fromkeys(IdList.read([path]).stems, name) | splits
    return splits
