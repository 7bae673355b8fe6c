"""The split that each image of an export belongs to."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from ..data.annotations.discovery.inventory import Inventory
from ..data.annotations.discovery.splits import IdList
from ..data.names import fold, is_split_name, split_key, splits_in
from ..output.records import Entry
from ..utils.console import warn

_FOLDERS_UP = 3  # as in train/images/cats/1.jpg
_HELD_OUT = re.compile(r"(dev(el(opment)?)?|eval(uation)?)|h[oe]ld[-_ ]?out|unseen", re.I)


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
        near = path.parent.parts[::-1][:_FOLDERS_UP]
        folders = (name for name in near if is_split_name(name) or _held_out(name, path))
        # A name such as `trainval` or `default` says less than a list or a folder does.
        name = (
            stated
            if is_split_name(stated) or _HELD_OUT.fullmatch(stated)
            else listed or next(folders, stated)
        )
        name = re.sub(r"[^\w-]+", "_", name)[:60]
        splits[entry["id"]] = spellings.setdefault(fold(name), name)
    train = spellings.get("train", "train")
    if (loose := [image for image, name in splits.items() if not name]) and any(splits.values()):
        warn(f"{len(loose)} images, such as {loose[0]}, are in no split, and were put in {train}.")
    return {image: name or train for image, name in splits.items()}


def _held_out(name: str, photo: Path) -> bool:
    """`dev` is a split beside a `train` folder, and elsewhere more likely a workplace."""
    if not _HELD_OUT.fullmatch(name):
        return False
    parent = next(folder for folder in photo.parents if folder.name == name).parent
    return any(split_key(folder.name) == "train" for folder in parent.iterdir())


def roles_of(splits: Collection[str]) -> dict[str, str]:
    """``train``, ``val`` or ``test`` for each, or ``""`` where a guess could be leakage."""
    roles = {}
    for name in splits:
        words, held = splits_in([name]), _HELD_OUT.fullmatch(name)
        said = split_key(name) if is_split_name(name) else words.pop() if len(words) == 1 else ""
        roles[name] = said or (("val" if held[1] else "test") if held else "")
    if "train" not in roles.values():  # then names such as `default` or `batch1` are all there is
        roles = {name: role or "train" for name, role in roles.items()}
    return roles


def _voc_splits(root: Path) -> dict[str, str]:
    """By folded stem. An image that is listed twice is kept out of training."""
    inventory, splits = Inventory(), dict[str, str]()
    for task in "Segmentation", "Main":
        for name in "test", "val", "train":
            for path in inventory.files_at(root, ["ImageSets", task, f"{name}.txt"]):
                splits = dict.fromkeys(IdList.read([path]).stems, name) | splits
    return splits
