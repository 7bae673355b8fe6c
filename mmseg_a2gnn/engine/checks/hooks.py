"""Whether each hook's labels are read. No advice here may lead to training on validation images."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

from ...utils.errors import InputError
from ..dataset_adapter import unused_labels_error
from ..dataset_tree import Leaf, path_inside


def check_readers(outs: Sequence[Path], leaves: Sequence[Leaf], detector: bool) -> None:
    """Of the hooks' folders ``outs``, one must serve training. Others may serve validation."""
    for first, second in combinations(outs, 2):
        if path_inside(first, second) or path_inside(second, first):
            raise InputError(
                f"Two hooks have the same `out`, {first}. Give each a folder of its own, and "
                "point each data set at the folder of the hook that labels its images."
            )
    training = [leaf for leaf in leaves if leaf.trains]
    unread = [out for out in outs if not any(leaf.reads(out) for leaf in leaves)]
    if not any(leaf.reads(out) for leaf in training for out in outs):
        if len(outs) == len(unread) == 1:
            raise unused_labels_error(training, outs[0], detector)
        raise InputError(
            f"The training set reads nothing in {' or '.join(map(str, outs))}, so the model would "
            "not see the labels. Point it at the `out` of a hook that labels the training images, "
            "and add such a hook if there is none. To train on human masks alone, remove the hook: "
            "make the labels with `a2gnn label`, and validate on them with A2GNNDataset."
        )
    if unread:
        raise InputError(
            f"No data set of training or validation reads {unread[0]}. If its images are for "
            "validation, point `val_dataloader.dataset` at it. Only if they are for training, add "
            "a data set for them, in a ConcatDataset. Otherwise remove its hook."
        )
