"""Labelling a data set into a folder: the order of the work, and which rank does it."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..output.changes import is_exclusive
from ..output.compat import stretch_of
from ..output.folder import OutputFolder
from ..output.records import KeptRecipe, Manifest
from ..structures import Sample, WeakDataset
from ..utils.console import progress, say, warn
from ..utils.dist import Team
from ..utils.errors import InputError
from ..utils.workers import parallel_map
from .finetune import teaching_notices
from .pipeline import Pipeline
from .plan import Plan, Planner, is_corrected
from .quality_warnings import quality_warnings
from .scenes import load_scene
from .stage_cache import StageCache
from .training import train_stages


@dataclass
class Run:
    """Rank 0 holds the folder and plans; every rank trains, and labels its share.

    A ``shared`` run is one of several jobs on the folder: it waits its turn, and removes no mask.
    ``kept`` is the recipe that the folder keeps for later runs, if any. Runs with one ``common``
    folder share the trained stages and features that they have alike.
    """

    pipeline: Pipeline
    dataset: WeakDataset
    folder: OutputFolder
    team: Team
    workers: int
    shared: bool = False
    kept: KeptRecipe | None = None
    common: Path | None = None

    @contextmanager
    def finished(self, update: bool = False, force: bool = False) -> Iterator[None]:
        """Do what is left to do, and hold the folder until every rank has left the block."""
        folder, team = self.folder, self.team
        self.pipeline.seeds.check(self.dataset.classes)
        self._refuse_our_own_masks()
        planner = Planner(self.pipeline, self.dataset, folder, update, force, self.shared)
        if team.on_first(planner.finished_and_read_only):
            say(f"Using the labels in {folder.path}")
            yield
            # We cannot take the lock, and the folder's owner may have begun a run.
            if not team.on_first(planner.finished_and_read_only):
                raise InputError(f"Another run is writing {folder.path}. Let it finish.")
            return
        with ExitStack() as held:

            def lock_and_plan() -> Plan:
                held.enter_context(folder.locked(wait=self.shared))
                plan = planner.plan()
                folder.keep_recipe(self.kept)
                return plan

            plan = team.on_first(lock_and_plan)
            self._publish("manifest.json")
            samples = [replace(s, stretch=stretch_of(plan.manifest)) for s in self.dataset.samples]
            taught = [
                replace(s, given=plan.teaching.get(s.id), boxes=plan.boxes.get(s.id, s.boxes))
                for s in samples
            ]
            held.callback(setattr, self.pipeline, "cache", StageCache())
            stages = plan.manifest["stages"]
            train_stages(
                self.pipeline, taught, folder, stages, team, self.workers, plan.boxes, self.common
            )
            self._label([s for s in samples if s.id in plan.todo], plan.manifest["key"])
            notices = team.on_first(partial(self._finish, planner, plan.manifest))
            self._publish("manifest.json", "classes.txt", "instances.json")
            kept = len(samples) - len(plan.todo)
            say(f"Labelled {len(plan.todo)} images and kept {kept}, in {folder.path}")
            for notice in notices:
                say(notice)
            yield
            team.exchange()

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

    def _label(self, samples: list[Sample], key: str) -> None:
        pipeline, folder = self.pipeline, self.folder  # `label` may be pickled, and `self` cannot
        exclusive = is_exclusive(pipeline.recipe)

        def label(sample: Sample) -> None:
            scene = load_scene(sample, pipeline.max_side)
            folder.save_label(sample, scene.original, pipeline(scene), key, exclusive)

        mine = self.team.share(samples)
        with progress("labelling", len(mine)) as bar:
            for _ in self.team.in_step(parallel_map(label, mine, self.workers), len(samples)):
                bar.update()
        written = (path(s.id) for s in mine for path in (folder.mask_path, folder.entry_path))
        self.team.publish(folder.path, written)

    def _finish(self, planner: Planner, manifest: Manifest) -> list[str]:
        """Returns what the user should know: the run's last lines, and the head of its report."""
        folder = self.folder
        for sample in self.dataset.samples:  # corrected while we worked
            entry = folder.find_entry(sample.id)
            if folder.mask_state(sample.id, entry) == "edited":
                planner.keep_correction(sample, entry, "edited")
        self._remove_leftovers(manifest)
        notices = [*teaching_notices(folder, manifest), *quality_warnings(folder, manifest)]
        manifest = {**manifest, "notices": notices}
        folder.write_summaries(manifest)
        folder.write_manifest({**manifest, "complete": True})
        return notices

    def _remove_leftovers(self, manifest: Manifest) -> None:
        folder, removed = self.folder, 0
        for image_id in (
            [] if self.shared else sorted(folder.stored_ids() - manifest["images"].keys())
        ):
            entry = folder.find_entry(image_id)
            if is_corrected(folder.mask_state(image_id, entry), entry):
                warn(f"{folder.mask_path(image_id)} is corrected, so it stays without its image.")
            else:
                folder.remove_image(image_id)
                removed += 1
        if removed:
            warn(f"removed the masks of {removed} images that are no longer in the input.")
        current = {folder.stage_path(*stage) for stage in manifest["stages"].items()}
        for path in list(folder.state.glob("trained/*")):
            if path.with_suffix(".pt") not in current and path.suffix in (".pt", ".json", ".csv"):
                path.unlink()
        shutil.rmtree(folder.unfinished, ignore_errors=True)
