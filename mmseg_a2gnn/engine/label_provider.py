"""One hook's labels on their way from the annotations to the data sets that read them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mmengine.logging import MMLogger

from ..labeling.labeler import PseudoLabeler
from ..labeling.recipes import Recipe
from ..structures import InputOptions, WeakDataset
from ..utils.console import say
from ..utils.dist import Team
from ..utils.errors import InputError
from ..utils.files import digest, write_atomic
from .dataset_adapter import INSTANCES, MASKS, feed, id_list, label_key, repointed
from .dataset_tree import Leaf, within
from .snapshot import Labels, freeze, is_whole, thaw


def listed_split(leaves: Sequence[Leaf], scratch: Path) -> str | None:
    """A file of the ids that ``leaves`` keep to, if each has a list. It may go in ``scratch``."""
    files = set()
    for leaf in leaves:
        if leaf.dataset is not None and (name := id_list(leaf.dataset)):
            files.add(name)
        elif (name := leaf.paths().get("ann_file", "")).endswith(".txt"):
            root = leaf.paths().get("data_root", "") if leaf.dataset is None else ""
            files.add(name := str(Path(root, name)))
        else:
            return None
        if not Path(name).is_file():
            raise InputError(f"`{leaf.key}.ann_file`, {name}, does not exist. Check the path.")
    if len(files) < 2:
        return next(iter(files), None)
    lines = b"\n".join(Path(f).read_bytes().removeprefix(b"\xef\xbb\xbf") for f in sorted(files))
    write_atomic(path := scratch / f"split-{digest(lines)[:8]}.txt", lines)
    return str(path)


def unread_error(leaves: Sequence[Leaf], out: Path, detector: bool) -> InputError:
    key, name = (INSTANCES, "instances.json") if detector else (MASKS, "masks")
    now = leaves[0].paths().get(key, "not set")
    return InputError(
        f"The training set reads nothing in {out}, so the model would not see the labels. "
        f"`{leaves[0].key}.{key}` is {now}, with `data_root` joined to it. Set it to {out / name}."
    )


@dataclass
class Request:
    """What a hook asks for. ``options`` are the input's, and ``settings`` the labeller's."""

    data: str
    out: Path
    options: InputOptions
    recipe: Recipe
    settings: dict[str, Any]
    update: bool


@dataclass
class Supply:
    """``leaves`` read the labels of ``dataset``, and number them as ``classes``."""

    request: Request
    labeler: PseudoLabeler
    dataset: WeakDataset
    classes: list[str]
    leaves: list[Leaf]
    labels: Labels | None = None

    @property
    def out(self) -> Path:
        return self.request.out

    def resume(self, folder: Path) -> None:
        """Take the labels of an earlier start of this job."""
        self.labels, lost = thaw(folder, self.dataset)
        say(f"Labelled 0 images: the job resumes on the labels that it began with, in {folder}")
        if lost or (len(self.labels.samples) < len(self.dataset.samples)):
            MMLogger.get_current_instance().warning(
                f"The job goes on with {len(self.labels.samples)} of the images that it began "
                f"with; {lost} have changed or gone. New images are for a new job."
            )

    def label(self, team: Team, parent: Path) -> Labels:
        """Label what is not up to date, and copy the result into ``parent``."""
        if self.labels is None:
            parts = {part for leaf in self.leaves for part in self._parts(leaf)}
            copy = partial(freeze, self.out, self.dataset, parent, parts)
            update = self.request.update
            with self.labeler.labelled(self.dataset, self.out, team, update=update, shared=True):
                folder = parent / team.on_first(copy).name
                if not is_whole(folder):  # this node has a work_dir of its own
                    folder = copy()
                team.exchange()
            self.labels = Labels(folder, self.dataset.classes, self.dataset.samples)
        return self.labels

    def _parts(self, leaf: Leaf) -> list[str]:
        """What ``leaf`` may read in the folder."""
        if (key := label_key(leaf, self.out)) == MASKS:
            return ["masks"]
        if key == INSTANCES and not within(leaf.paths().get("data_prefix.seg"), self.out):
            return ["instances.json"]
        return ["masks", "instances.json"]

    def datasets(self, labels: Labels) -> dict[str, Any]:
        """By key, what replaces each config among the leaves. Objects are changed in place."""
        new = {}
        for leaf in self.leaves:
            dataset = leaf.given
            if label_key(leaf, self.out):
                dataset = leaf.fresh() if leaf.is_config else dataset
                feed(leaf, dataset, self.out, labels)
            elif isinstance(dataset, Mapping):
                dataset = repointed(dataset, self.out, labels)
            else:
                vars(dataset).update(repointed(vars(dataset), self.out, labels))
            if leaf.is_config:
                new[leaf.key] = dataset
        return new
