"""Whether a config's data sets, heads and metrics number the classes as the labels do."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...data.classes import class_key
from ...structures import IGNORE
from ...utils.errors import InputError
from ..dataset_tree import Leaf, class_names, path_inside, setting
from . import log_warning


def _drops_background(leaf: Leaf, classes: Sequence[str]) -> bool:
    if not leaf.get("reduce_zero_label"):
        return False
    declared = class_names(leaf.get("metainfo"))
    if not setting(leaf.node, "reduce_zero_label") or (declared and len(declared) == len(classes)):
        raise InputError(
            f"`{leaf.key}` has `reduce_zero_label` on, so it would ignore the background and move "
            f"each class down by one. Set `{leaf.key}.reduce_zero_label` to False, and take that "
            "key out of the pipeline's `LoadAnnotations`."
        )
    log_warning(f"`{leaf.key}.reduce_zero_label` is on, so the model learns no background.")
    return True


def check_classes(classes: Sequence[str], leaves: Sequence[Leaf], detector: bool) -> list[str]:
    """``classes`` are the labels' own, background first. Returns the model's."""
    segmentor = not detector
    with_background = segmentor and not any([_drops_background(leaf, classes) for leaf in leaves])
    ours = list(classes if with_background else classes[1:])
    # mmseg goes by position alone, but mmdet matches names to the letter.
    key = class_key if segmentor else str
    for leaf in leaves:
        if not (declared := class_names(leaf.get("metainfo"))):
            continue
        theirs = list(declared)
        if with_background and len(theirs) == len(ours) and key(theirs[0]) not in map(key, ours):
            theirs[0] = ours[0]  # the background may have any name
        if list(map(key, theirs)) != list(map(key, ours)):
            only_ours = [n for n in ours if key(n) not in map(key, theirs)]
            only_theirs = [n for n in theirs if key(n) not in map(key, ours)]
            difference = f"Only the labels have {only_ours}; only the data set has {only_theirs}."
            raise InputError(
                f"The labels' classes are {ours}, but the data set's are {declared}. "
                f"{difference if only_ours or only_theirs else 'The class order differs.'} Set "
                f"`{leaf.key}.metainfo.classes`, or the hook's `classes`."
            )
    return ours


def check_heads(classes: Sequence[str], model: Any, ignores: bool) -> None:
    """``classes`` are the model's. ``ignores`` tells whether the masks will hold ``IGNORE``."""
    for name, module in model.named_modules():
        last = name.rpartition(".")[2]
        is_head = "_head" in last or last.isdigit()
        scores_classes = "rpn" not in name and "semantic" not in name
        if not (is_head and scores_classes) or getattr(module, "class_agnostic", False):
            continue
        if (count := getattr(module, "num_classes", None)) not in (None, len(classes)):
            key = "num_things_classes" if hasattr(module, "num_things_classes") else "num_classes"
            raise InputError(
                f"model.{name}.{key} is {count}, but the labels have {len(classes)} "
                f"classes: {list(classes)}. Set it to {len(classes)}."
            )
        if hasattr(module, "loss_decode"):
            _check_decode_head(f"model.{name}", module, len(classes), ignores)


def _check_decode_head(name: str, head: Any, count: int, ignores: bool) -> None:
    ignored = getattr(head, "ignore_index", IGNORE)
    if ignored != IGNORE and (ignores or ignored in range(count)):
        raise InputError(
            f"{name}.ignore_index is {ignored}, but in the labels {IGNORE} is ignored and 0 to "
            f"{count - 1} are classes. Set it to {IGNORE}."
        )
    if getattr(head, "out_channels", None) != 1 or count == 1:
        return
    if count > 2:
        raise InputError(
            f"{name}.out_channels is 1, which tells two classes apart, but the labels have "
            f"{count}. Set it to {count}."
        )
    if not all(getattr(loss, "use_sigmoid", True) for loss in head.loss_decode.modules()):
        raise InputError(f"{name}.out_channels is 1, so set {name}.loss_decode.use_sigmoid=True.")


def _metric_files(node: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(node, list | tuple):
        for index, child in enumerate(node):
            yield from _metric_files(child, f"{key}.{index}")
    elif isinstance(node, Mapping):
        if "MaskAPr" not in str(node.get("type")):  # ours goes by name
            yield f"{key}.ann_file", node.get("ann_file")
        yield from _metric_files(node.get("metrics"), f"{key}.metrics")


def _coco_categories(path: Any) -> list[str] | None:
    """A COCO file's class names, in its order. Any other file is for its reader to judge."""
    try:
        with open(path, "rb") as stream:
            # Annotations are dropped as they are read, or a large file would fill the memory.
            data = json.load(stream, object_hook=lambda item: None if "bbox" in item else item)
        return [category["name"] for category in data["categories"]]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _check_names(classes: Sequence[str], leaf: Leaf) -> None:
    try:
        names = class_names(leaf.get("metainfo")) or []
    except InputError:  # the runner says why, if it comes to build this one
        return
    theirs, ours = list(map(class_key, names)), list(map(class_key, classes))
    if all(ours.index(name) == index for index, name in enumerate(theirs) if name in ours):
        return
    message = (
        f"The class order differs: the model learns {list(classes)}, but `{leaf.key}` has "
        f"{names}. Give its `metainfo.classes` and its labels the model's order."
    )
    if leaf.trains or sorted(theirs) == sorted(ours):
        raise InputError(message)
    log_warning(f"{message} Until then, its scores mean nothing.")


def check_order(
    classes: Sequence[str],
    leaves: Sequence[Leaf],
    evaluator: tuple[str, Any] = ("", None),
    skip: Sequence[Path] = (),
    whole: bool = True,
) -> None:
    """Refuse human labels that are numbered otherwise than the model's ``classes``.

    mmdet numbers classes by their order in each JSON file, whatever ``metainfo`` says.

    Args:
        evaluator: Its key and its config.
        skip: The folders of our own labels.
        whole: Refuse a file that lacks some of the classes too.
    """
    files = dict(_metric_files(evaluator[1], evaluator[0]))
    for leaf in leaves:
        root, name = setting(leaf.node, "data_root"), setting(leaf.node, "ann_file")
        if isinstance(name, str):
            files[f"{leaf.key}.ann_file"] = os.path.join(leaf.is_config and root or "", name)
        _check_names(classes, leaf)
    for path, key in {str(path): key for key, path in files.items() if path}.items():
        ours_already = any(path_inside(path, folder) for folder in skip)
        if ours_already or not path.endswith(".json") or (names := _coco_categories(path)) is None:
            continue
        theirs = [name for name in names if name in classes]
        if theirs == list(classes):
            continue
        if sorted(theirs) == sorted(classes):
            raise InputError(
                f"The class order differs: the model learns {list(classes)}, but `{key}`, {path}, "
                f"has {theirs}, and mmdet numbers classes by each file's order. Put that file's "
                "`categories` in the model's order, or train with the file's order as the hook's "
                "`classes` and as `metainfo.classes`."
            )
        if whole:
            raise InputError(
                f"The class order differs: `{key}`, {path}, lacks the categories "
                f"{[name for name in classes if name not in theirs]}, and mmdet numbers classes "
                f"by each file's order. Give that file the `categories` {list(classes)}."
            )
