"""One hook's labels, from the annotations to the job's snapshot of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..labeling.labeler import PseudoLabeler
from ..output.folder import OutputFolder
from ..structures import WeakDataset
from ..utils.console import say
from ..utils.dist import Team
from ..utils.errors import InputError
from ..utils.files import digest, write_atomic
from .checks import log_warning
from .dataset_tree import INSTANCES, MASKS, Leaf, path_inside
from .snapshot import Labels, is_complete, load_snapshot, save_snapshot


def split_of_id_lists(leaves: Sequence[Leaf], scratch: Path) -> str | None:
    """A file of the ids that ``leaves`` keep to, if each has a list. It may go in ``scratch``."""
    files = set()
    for leaf in leaves:
        if name := leaf.id_list:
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


@dataclass
class LabelProvider:
    """Labels ``dataset`` into ``out``, for the data sets ``leaves``.

    Attributes:
        classes: The model's, which may lack the background.
        labels: The snapshot, once there is one.
        stretch: The rule by which ``out`` scales deep images, once this job has labelled it.
    """

    labeler: PseudoLabeler
    dataset: WeakDataset
    out: Path
    leaves: list[Leaf]
    classes: list[str]
    update: bool
    force: bool
    skip_bad: bool
    labels: Labels | None = None
    stretch: str | None = None

    @property
    def trains(self) -> bool:
        """Otherwise its labels serve validation alone."""
        return any(leaf.trains for leaf in self.leaves)

    @property
    def has_unusual_images(self) -> bool:
        return any(sample.unusual for sample in self.dataset.samples)

    def resume(self, folder: Path) -> None:
        """Take the snapshot of an earlier start of this job."""
        self.labels, lost = load_snapshot(folder, self.dataset)
        say(f"Labelled 0 images: the job resumes on the labels that it began with, in {folder}")
        if lost or (len(self.labels.samples) < len(self.dataset.samples)):
            log_warning(
                f"The job goes on with {len(self.labels.samples)} of the images that it began "
                f"with; {lost} have changed or gone. New images are for a new job."
            )

    def label(self, team: Team, parent: Path) -> Labels:
        """Label what is not up to date, and save a snapshot in ``parent``."""
        if self.labels is None:
            dataset, out = self.dataset, self.out
            parts = {part for leaf in self.leaves for part in self._parts(leaf)}
            save = partial(save_snapshot, out, dataset, parent, parts)
            flags = dict(update=self.update, force=self.force, shared=True)
            with self.labeler.labelled(dataset, out, team, **flags):
                folder = parent / team.on_first(save).name
                if not is_complete(folder):  # this node has a work_dir of its own
                    folder = save()
                self.stretch = team.on_first(lambda: OutputFolder(out).stretch)
                team.exchange()
            self.labels = Labels(folder, dataset.classes, dataset.samples)
        return self.labels

    def _parts(self, leaf: Leaf) -> list[str]:
        """What ``leaf`` may read in the folder."""
        if (key := leaf.label_key(self.out)) == MASKS:
            return ["masks"]
        if key == INSTANCES and not path_inside(leaf.paths().get("data_prefix.seg"), self.out):
            return ["instances.json"]
        return ["masks", "instances.json"]
