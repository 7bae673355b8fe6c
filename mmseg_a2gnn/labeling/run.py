"""Labelling a data set into a folder: what is left to do, and who does it."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..models import checkpoints
from ..models.training.trainer import Trainer, balanced_sample
from ..output.corrections import correction_of
from ..output.entries import (
    adopt_correction,
    describe_sample,
    input_fingerprint,
    make_loadable,
    save_label,
)
from ..output.folder import Entry, OutputFolder
from ..output.given import given_fingerprint
from ..output.summary import write_summaries
from ..structures import Sample, WeakDataset
from ..utils.console import progress, say, warn
from ..utils.dist import Team
from ..utils.errors import InputError
from ..utils.files import fingerprint
from ..utils.workers import parallel_map
from .finetune import Lessons, choose_lessons, count_objects, lessons_fingerprint, with_lessons
from .notices import gather_notices
from .pipeline import Pipeline
from .scenes import load_scene, load_training_scene
from .stage_cache import StageCache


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
        self.given = {s.id: given_fingerprint(s.given) for s in self.dataset.samples if s.given}

    @contextmanager
    def finished(self) -> Iterator[None]:
        """Do what is left to do, and hold the folder until every rank has left the block."""
        self.pipeline.seeds.check(self.dataset.classes)
        self._refuse_our_own_masks()
        if self.team.on_first(self._finished_and_read_only):
            say(f"Using the labels in {self.folder.path}")
            yield
            # We cannot take the lock, and the folder's owner may have begun a run.
            if not self.team.on_first(self._finished_and_read_only):
                raise InputError(f"Another run is writing {self.folder.path}. Let it finish.")
            return
        with ExitStack() as held:
            manifest, todo, lessons = self.team.on_first(partial(self._plan, held))
            self._publish("manifest.json")
            samples = [sample for sample in self.dataset.samples if sample.id in todo]
            held.callback(setattr, self.pipeline, "cache", StageCache())
            self.train(manifest["stages"], lessons)
            self._label(samples, manifest["key"])
            notices = self.team.on_first(partial(self._finish, manifest))
            self._publish("manifest.json", "classes.txt", "instances.json")
            reused = len(self.dataset.samples) - len(samples)
            say(f"Labelled {len(samples)} images and kept {reused}, in {self.folder.path}")
            for notice in notices:
                say(notice)
            yield
            self.team.exchange()

    def _refuse_our_own_masks(self) -> None:
        out = self.folder.path.resolve()
        for sample in self.dataset.samples:
            path = Path(sample.given.source).resolve() if sample.given else out
            if path == out / "instances.json" or path.is_relative_to(out / "masks"):
                raise InputError(
                    f"--masks names {path}, which this run writes. Leave it out: masks that you "
                    "have corrected there teach anyway."
                )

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

    def _new_manifest(self, previous: dict[str, Any], taught: str | None) -> dict[str, Any]:
        """``taught`` is the fingerprint of the masks that are to teach, if there are any."""
        pipeline, dataset = self.pipeline, self.dataset
        trained_on = fingerprint(dataset.classes, self.inputs, *([taught] if taught else []))
        if self.update and previous:
            stages = self._stage_keys(previous["trained_on"], previous)
            trained = all(
                checkpoints.is_whole(self.folder.stage_path(*stage)) for stage in stages.items()
            )
            if trained and previous["classes"] == dataset.classes:
                trained_on, taught = previous["trained_on"], previous.get("taught")
            else:
                warn("--update found no stages trained for this recipe and these classes.")
        masks = {
            key: value for key, value in dict(given=self.given, taught=taught).items() if value
        }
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
            stretch=previous.get("stretch", "max") if previous else "robust",
            problems=[asdict(problem) for problem in dataset.problems],
            **masks,
        )

    def _finished_and_read_only(self) -> bool:
        previous = self.folder.previous_manifest()
        if not previous.get("complete") or os.access(self.folder.path, os.W_OK):
            return False
        # Corrections that have yet to teach must wait for someone who may write here.
        manifest = self._new_manifest(previous, previous.get("taught"))
        return all(previous.get(key) == manifest.get(key) for key in ("key", "images", "given"))

    def _plan(self, held: ExitStack) -> tuple[dict[str, Any], set[str], Lessons]:
        """The new manifest, the ids of the images to label, and the masks to learn from."""
        folder, samples = self.folder, self.dataset.samples
        held.enter_context(folder.locked(wait=self.shared))
        previous = folder.previous_manifest()
        old_classes = previous.get("classes", [])
        if old_classes != self.dataset.classes[: len(old_classes)]:
            self._refuse_to_renumber_corrections()
        states, corrections = {}, {}
        for sample in samples:
            entry = folder.entry(sample.id)
            if not _is_corrected(state := folder.mask_state(sample.id, entry), entry):
                states[sample.id] = state
                continue
            entry = self._keep_correction(sample, entry, state)
            fits = entry["inputs"] == self.inputs[sample.id]
            corrections[sample.id] = correction_of(folder, sample, entry) if fits else None
        lessons = choose_lessons(samples, corrections)
        wanted = lessons_fingerprint(lessons)
        manifest = self._new_manifest(previous, wanted)
        if lessons:
            counts = dict(images=len(lessons), objects=count_objects(lessons))
            manifest["lessons"] = dict(counts, fingerprint=wanted)
        if dropped := len((previous.get("given", {}).keys() & states) - self.given.keys()):
            warn(
                f"{dropped} images had masks from --masks and now have none, so they are labelled."
            )
        todo = {
            s.id for s in samples if s.id in states and not self._keep(s, states[s.id], manifest)
        }
        folder.write_manifest(manifest)
        return manifest, todo, lessons if wanted else {}

    def _keep(self, sample: Sample, state: str, manifest: dict[str, Any]) -> bool:
        """Whether a mask that was not corrected is up to date. If so, its entry is made so too."""
        entry = self.folder.entry(sample.id)
        made_from = [entry.get(key) for key in ("key", "inputs", "given")]
        wanted = [manifest["key"], self.inputs[sample.id], self.given.get(sample.id)]
        if state != "recorded" or made_from != wanted:
            return False
        make_loadable(self.folder, sample.id, entry)
        if entry | describe_sample(sample) != entry:
            self.folder.write_entry(entry | describe_sample(sample))
        return True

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

    def _keep_correction(self, sample: Sample, entry: dict[str, Any], state: str) -> Entry:
        if state == "edited" or entry | describe_sample(sample) != entry:
            entry = adopt_correction(self.folder, sample, entry, len(self.dataset.classes))
            self.folder.write_entry(entry)
        make_loadable(self.folder, sample.id, entry)
        if entry["inputs"] != self.inputs[sample.id]:
            warn(
                f"{self.folder.mask_path(sample.id)} was corrected and is kept, but its image or "
                "boxes have changed since, so it teaches nothing. Delete it to have it made again."
            )
        elif sample.given and entry.get("given") != self.given[sample.id]:
            warn(
                f"{self.folder.mask_path(sample.id)} was corrected and is kept. Delete it to use "
                f"the mask in {sample.given.source} instead."
            )
        return self.folder.entry(sample.id)

    def train(self, keys: dict[str, str], lessons: Lessons) -> None:
        """Train each stage that has not been, and load the rest."""
        pipeline, team = self.pipeline, self.team
        # As a cache, it is cleared when a run starts, so a half-written file is never read.
        folder = self.folder.unfinished / keys["seeds"] / f"cache-stages-{team.rank}"
        schedule = pipeline.graph.schedule if pipeline.graph else None
        twice = schedule and balanced_sample(
            self.dataset.samples, schedule.max_images, pipeline.seed
        )
        pipeline.cache = StageCache(folder, [sample.id for sample in twice or []])
        remember = pipeline.cache.keep_seeds if twice else None
        load = partial(load_training_scene, max_side=pipeline.max_side)
        for name, (module, fit) in pipeline.learners().items():
            path = self.folder.stage_path(name, keys[name])
            if not team.on_first(partial(checkpoints.is_reusable, path)):
                scratch = self.folder.unfinished / keys[name]
                samples = with_lessons(self.dataset.samples, lessons)
                settings = pipeline.seed, self.workers, pipeline.amp
                fit(trainer := Trainer(samples, load, scratch, team, *settings, remember=remember))
                if found := trainer.findings:
                    team.on_first(partial(self.folder.write_findings, name, keys[name], found))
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
        for path in list(folder.state.glob("trained/*")):
            if path.with_suffix(".pt") not in current and path.suffix in (".pt", ".json"):
                path.unlink()
        shutil.rmtree(folder.unfinished, ignore_errors=True)
        manifest = manifest | dict(notices=gather_notices(folder, manifest))
        write_summaries(folder, manifest)
        folder.write_manifest(manifest | dict(complete=True))
        return manifest["notices"]


def _is_corrected(state: str, entry: dict[str, Any]) -> bool:
    return state == "edited" or (state == "recorded" and entry["corrected"])
