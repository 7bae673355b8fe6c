"""Labelling a data set into a folder: what is left to do, and who does it."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from ..errors import InputError
from ..output.entries import (
    adopt_correction,
    describe_sample,
    input_fingerprint,
    make_loadable,
    save_label,
)
from ..output.store import OutputFolder
from ..output.summary import write_summaries
from ..runtime import checkpoints
from ..runtime.console import progress, say, warn
from ..runtime.files import fingerprint
from ..runtime.team import Team
from ..runtime.training import Trainer
from ..runtime.workers import parallel_map
from ..structures import Sample, WeakDataset
from .memo import SeedMemo
from .notices import gather_notices
from .pipeline import Pipeline
from .scenes import load_scene

_MEMO_IMAGES = 400  # about 3 MB each


@dataclass
class Run:
    """Rank 0 holds the folder and plans; every rank trains, and labels its share.

    A ``shared`` run is one of several jobs on the folder: it waits its turn, and removes no mask.
    """

    pipeline: Pipeline
    dataset: WeakDataset
    folder: OutputFolder
    team: Team
    workers: int
    update: bool = False
    shared: bool = False

    def __post_init__(self) -> None:
        self.inputs = {sample.id: input_fingerprint(sample) for sample in self.dataset.samples}

    @contextmanager
    def finished(self) -> Iterator[None]:
        """Do what is left to do, and hold the folder until every rank has left the block."""
        self.pipeline.seeds.check(self.dataset.classes)
        if self.team.on_first(self._finished_and_read_only):
            say(f"Using the labels in {self.folder.path}")
            yield
            # We cannot take the lock, and the folder's owner may have begun a run.
            if not self.team.on_first(self._finished_and_read_only):
                raise InputError(f"Another run is writing {self.folder.path}. Let it finish.")
            return
        with ExitStack() as held:
            manifest, todo = self.team.on_first(partial(self._plan, held))
            self._publish("manifest.json")
            samples = [sample for sample in self.dataset.samples if sample.id in todo]
            held.callback(setattr, self.pipeline, "memo", None)
            self.train(manifest["stages"])
            self._label(samples, manifest["key"])
            notices = self.team.on_first(partial(self._finish, manifest))
            self._publish("manifest.json", "classes.txt", "instances.json")
            reused = len(self.dataset.samples) - len(samples)
            say(f"Labelled {len(samples)} images and kept {reused}, in {self.folder.path}")
            for notice in notices:
                say(notice)
            yield
            self.team.exchange()

    def _publish(self, *names: str) -> None:
        """Wait until every rank sees these files as rank 0 wrote them."""
        out = self.folder.path
        self.team.publish(out, [out / name for name in names] if self.team.rank == 0 else [])

    def _stage_keys(self, trained_on: str, previous: dict[str, Any]) -> dict[str, str]:
        """A folder that 0.1.0 made with ``--amp`` keeps its keys, and so its labels."""
        old = self.pipeline.stage_keys(trained_on, old_amp=True)
        if old["seeds"] == previous.get("stages", {}).get("seeds"):
            return old
        return self.pipeline.stage_keys(trained_on)

    def _new_manifest(self, previous: dict[str, Any]) -> dict[str, Any]:
        pipeline, dataset = self.pipeline, self.dataset
        trained_on = fingerprint(dataset.classes, self.inputs)
        if self.update and previous:
            stages = self._stage_keys(previous["trained_on"], previous)
            trained = all(self.folder.stage_path(*stage).exists() for stage in stages.items())
            if trained and previous["classes"] == dataset.classes:
                trained_on = previous["trained_on"]
            else:
                warn("--update found no stages trained for this recipe and these classes.")
        stages = self._stage_keys(trained_on, previous)
        return dict(
            complete=False,
            recipe=pipeline.recipe,
            seed=pipeline.seed,
            classes=dataset.classes,
            category_ids=[dataset.category_ids[i] for i in range(1, len(dataset.classes))],
            trained_on=trained_on,
            stages=stages,
            key=fingerprint(stages, pipeline.recipe),
            images=self.inputs,
            problems=[asdict(problem) for problem in dataset.problems],
        )

    def _finished_and_read_only(self) -> bool:
        previous = self.folder.previous_manifest()
        if not previous.get("complete") or os.access(self.folder.path, os.W_OK):
            return False
        manifest = self._new_manifest(previous)
        return all(previous[key] == manifest[key] for key in ("key", "images"))

    def _plan(self, held: ExitStack) -> tuple[dict[str, Any], set[str]]:
        folder = self.folder
        held.enter_context(folder.locked(wait=self.shared))
        previous = folder.previous_manifest()
        manifest = self._new_manifest(previous)
        old_classes = previous.get("classes", [])
        if old_classes != self.dataset.classes[: len(old_classes)]:
            self._refuse_to_renumber_corrections()
        todo = set()
        for sample in self.dataset.samples:
            entry = folder.entry(sample.id)
            state = folder.mask_state(sample.id, entry)
            if _is_corrected(state, entry):
                self._keep_correction(sample, entry, state)
            elif (state, entry.get("key"), entry.get("inputs")) != (
                "recorded",
                manifest["key"],
                self.inputs[sample.id],
            ):
                todo.add(sample.id)
            else:
                make_loadable(folder, sample.id, entry)
                if entry | describe_sample(sample) != entry:
                    folder.write_entry(entry | describe_sample(sample))
        folder.write_manifest(manifest)
        return manifest, todo

    def _refuse_to_renumber_corrections(self) -> None:
        folder = self.folder
        for image_id in sorted(folder.stored_ids() | self.inputs.keys()):
            entry = folder.entry(image_id)
            if _is_corrected(folder.mask_state(image_id, entry), entry):
                raise InputError(
                    f"{folder.mask_path(image_id)} is corrected, and the classes' order has "
                    f"changed under it. Pass --classes with the lines of {folder.path}/"
                    "classes.txt first, or use a new folder."
                )

    def _keep_correction(self, sample: Sample, entry: dict[str, Any], state: str) -> None:
        if state == "edited" or entry | describe_sample(sample) != entry:
            entry = adopt_correction(self.folder, sample, entry, len(self.dataset.classes))
            self.folder.write_entry(entry)
        make_loadable(self.folder, sample.id, entry)
        if entry["inputs"] != self.inputs[sample.id]:
            warn(
                f"{self.folder.mask_path(sample.id)} was corrected and is kept, but its image or "
                "boxes have changed since. Delete it to have it made again."
            )

    def train(self, keys: dict[str, str]) -> None:
        """Train each stage that has not been, and load the rest."""
        pipeline, team = self.pipeline, self.team
        # As a cache, it is cleared when a run starts, so a half-written file is never read.
        folder = self.folder.unfinished / keys["seeds"] / f"cache-memo-{team.rank}"
        pipeline.memo = SeedMemo(folder, set(list(self.inputs)[:_MEMO_IMAGES]))
        load = partial(load_scene, max_side=pipeline.max_side)
        for name, (module, fit) in pipeline.learners().items():
            path = self.folder.stage_path(name, keys[name])
            if not team.on_first(path.exists):
                scratch = self.folder.unfinished / keys[name]
                samples = self.dataset.samples
                fit(
                    Trainer(samples, load, scratch, team, pipeline.seed, self.workers, pipeline.amp)
                )
                team.on_first(partial(checkpoints.save, path, checkpoints.learned_state(module)))
            checkpoints.restore(module, path, team)

    def _label(self, samples: list[Sample], key: str) -> None:
        pipeline, folder = self.pipeline, self.folder  # `label` may be pickled, and `self` cannot

        def label(sample: Sample) -> None:
            scene = load_scene(sample, pipeline.max_side)
            save_label(folder, sample, scene.original, pipeline(scene), key)

        mine = self.team.share(samples)
        with progress("labelling", len(mine)) as bar:
            for _ in self.team.in_step(parallel_map(label, mine, self.workers), len(samples)):
                bar.update()
        written = (path(s.id) for s in mine for path in (folder.mask_path, folder.entry_path))
        self.team.publish(folder.path, written)

    def _finish(self, manifest: dict[str, Any]) -> list[str]:
        """Returns the notices."""
        folder, removed = self.folder, 0
        for sample in self.dataset.samples:  # corrected while we worked
            entry = folder.entry(sample.id)
            if folder.mask_state(sample.id, entry) == "edited":
                self._keep_correction(sample, entry, "edited")
        for image_id in [] if self.shared else sorted(folder.stored_ids() - self.inputs.keys()):
            entry = folder.entry(image_id)
            if _is_corrected(folder.mask_state(image_id, entry), entry):
                warn(f"{folder.mask_path(image_id)} is corrected, so it stays without its image.")
            else:
                folder.remove_image(image_id)
                removed += 1
        if removed:
            warn(f"removed the masks of {removed} images that are no longer in the input.")
        current = {self.folder.stage_path(*stage) for stage in manifest["stages"].items()}
        for path in set(folder.state.glob("trained/*.pt")) - current:
            path.unlink()
        shutil.rmtree(folder.unfinished, ignore_errors=True)
        manifest = manifest | dict(notices=gather_notices(folder, manifest))
        write_summaries(folder, manifest)
        folder.write_manifest(manifest | dict(complete=True))
        return manifest["notices"]


def _is_corrected(state: str, entry: dict[str, Any]) -> bool:
    return state == "edited" or (state == "recorded" and entry["corrected"])
