"""What a run has left to do, given what its folder holds."""

from __future__ import annotations

import os
import shutil
from dataclasses import asdict, dataclass

from ..data.images.stretching import ROBUST
from ..models import checkpoints
from ..output.carrying import reviewed_objects
from ..output.compat import AMP_MARKS, stretch_of
from ..output.corrections import adopt_mask, correction_of, mend_mask, with_corrected_boxes
from ..output.folder import MaskState, OutputFolder
from ..output.given import given_fingerprint
from ..output.records import Entry, Manifest, image_facts, input_fingerprint, keeps_objects
from ..structures import Box, GivenMasks, Sample, WeakDataset
from ..utils.console import warn
from ..utils.errors import InputError
from ..utils.files import fingerprint
from .finetune import TeachingMasks, count_objects, masks_fingerprint, teaching_masks
from .fingerprints import mask_key, stage_keys
from .pipeline import Pipeline


@dataclass
class Plan:
    """The new manifest, the ids of the images to label, and the masks to learn from.

    ``boxes`` go with those masks, where a person has changed the input's.
    """

    manifest: Manifest
    todo: set[str]
    teaching: TeachingMasks
    boxes: dict[str, list[Box]]


def is_corrected(state: MaskState, entry: Entry | None) -> bool:
    return state == "edited" or (
        state in ("recorded", "damaged") and bool(entry and entry["corrected"])
    )


@dataclass
class Planner:
    """Compares a data set and a recipe with a folder, and keeps the corrections that it finds."""

    pipeline: Pipeline
    dataset: WeakDataset
    folder: OutputFolder
    update: bool = False
    force: bool = False
    shared: bool = False

    def __post_init__(self) -> None:
        self.inputs = {sample.id: input_fingerprint(sample) for sample in self.dataset.samples}
        self.given = {s.id: given_fingerprint(s.given) for s in self.dataset.samples if s.given}

    def finished_and_read_only(self) -> bool:
        previous = self.folder.previous_manifest()
        if (
            self.force
            or not (previous and previous["complete"])
            or os.access(self.folder.path, os.W_OK)
        ):
            return False
        # Corrections that have yet to teach must wait for someone who may write here.
        manifest = self._manifest(previous, previous.get("taught"))
        return all(previous.get(key) == manifest.get(key) for key in ("key", "images", "given"))

    def plan(self) -> Plan:
        """Also writes the new manifest, as incomplete. The folder must be locked."""
        folder, samples = self.folder, self.dataset.samples
        previous = folder.previous_manifest()
        if not previous and folder.stored_ids():
            warn(f"{folder.path / 'manifest.json'} is damaged or missing, and is written anew.")
        self._check_class_order(previous)
        states, corrections, boxes = {}, dict[str, GivenMasks | None](), {}
        for sample in samples:
            entry, state = self._mended(sample.id)
            if not is_corrected(state, entry):
                states[sample.id] = state
                continue
            if entry and self._is_labelled_round(sample, entry, state):
                states[sample.id] = state
            else:
                entry = self.keep_correction(sample, entry, state)
                if entry["inputs"] != self.inputs[sample.id]:
                    corrections[sample.id] = None
                    continue
            corrections[sample.id] = correction_of(folder, sample, entry)
            if (placed := with_corrected_boxes(sample, entry).boxes) != sample.boxes:
                boxes[sample.id] = placed
        teaching = teaching_masks(samples, corrections)
        manifest = self._manifest(previous, wanted := masks_fingerprint(teaching))
        if teaching:
            counts = dict(images=len(teaching), objects=count_objects(teaching))
            manifest["lessons"] = dict(counts, fingerprint=wanted)
        # A training job may read a part of the data, and must not narrow what the folder is of.
        if origin := (self.shared and previous and previous.get("input")) or self.dataset.origin:
            manifest["input"] = origin
        if previous and (lost := (previous.get("given", {}).keys() & states) - self.given.keys()):
            warn(
                f"{len(lost)} images had masks in --masks and now have none, so they are labelled."
            )
        folder.write_manifest(manifest)
        self._discard_stages(manifest)
        todo = {
            s.id for s in samples if s.id in states and not self._keep(s, states[s.id], manifest)
        }
        teaching = teaching if wanted else {}
        return Plan(manifest, todo, teaching, {i: boxes[i] for i in boxes if i in teaching})

    def _is_labelled_round(self, sample: Sample, entry: Entry, state: MaskState) -> bool:
        """Whether only some objects of a corrected image are kept, and the rest labelled again."""
        if not (keeps_objects(entry) and state == "recorded"):
            return False
        # Masks that were drawn on another photo, or that this recipe has no place for, stay whole.
        same_size = (entry["width"], entry["height"]) == (sample.width, sample.height)
        is_same = same_size and entry.get("photo", sample.digest) == sample.digest
        if not (is_same and self.pipeline.recipe["instances"]):
            return False
        if orphans := reviewed_objects(entry, sample.boxes).orphans:
            warn(
                f"{orphans} objects of {sample.id} that you approved or corrected have lost their "
                "boxes, and are kept. To drop one, reject it in `a2gnn review`."
            )
        return True

    def _stage_keys(self, trained_on: str, previous: Manifest | None) -> dict[str, str]:
        pipeline = self.pipeline
        starts = (fingerprint(trained_on, pipeline.seed, pipeline.max_side, m) for m in AMP_MARKS)
        keys, *earlier = (stage_keys(pipeline.recipe, pipeline.learners(), s) for s in starts)
        stored = previous["stages"].get("seeds") if previous else None
        return next((old for old in earlier if old["seeds"] == stored), keys)

    def _manifest(self, previous: Manifest | None, taught: str | None) -> Manifest:
        """``taught`` is the fingerprint of the masks that are to teach, if there are any."""
        dataset, stretch = self.dataset, stretch_of(previous)
        deep = stretch == ROBUST and any(sample.unusual for sample in dataset.samples)
        trained_on = fingerprint(dataset.classes, self.inputs, *filter(None, [taught, deep]))
        if self.update and previous:
            stages = self._stage_keys(previous["trained_on"], previous)
            trained = all(self._is_whole(*stage) for stage in stages.items())
            if trained and previous["classes"] == dataset.classes:
                trained_on, taught = previous["trained_on"], previous.get("taught")
            else:
                warn("--update found no stages trained for this recipe and these classes.")
        stages = self._stage_keys(trained_on, previous)
        manifest = Manifest(
            complete=False,
            recipe=self.pipeline.recipe,
            seed=self.pipeline.seed,
            classes=dataset.classes,
            category_ids=[dataset.category_ids[i] for i in range(1, len(dataset.classes))],
            trained_on=trained_on,
            stages=stages,
            key=mask_key(self.pipeline.recipe, stages),
            images=self.inputs,
            problems=[asdict(problem) for problem in dataset.problems],
            stretch=stretch,
        )
        if self.given:
            manifest["given"] = self.given
        if taught:
            manifest["taught"] = taught
        return manifest

    def _is_whole(self, name: str, key: str) -> bool:
        """Whether a stage's weights and findings are there and undamaged."""
        try:
            self.folder.findings(name, key)
        except ValueError:
            return False
        return checkpoints.is_whole(self.folder.stage_path(name, key))

    def _discard_stages(self, manifest: Manifest) -> None:
        """Those that are damaged, or all under ``force``, so that they are trained again."""
        if anew := self.force and not self.update:
            shutil.rmtree(self.folder.unfinished, ignore_errors=True)
        for stage in manifest["stages"].items():
            path = self.folder.stage_path(*stage)
            if path.exists() and (anew or not self._is_whole(*stage)):
                if not anew:
                    warn(f"{path} or its .json is damaged, so that stage is trained again.")
                path.unlink()
                path.with_suffix(".json").unlink(missing_ok=True)

    def _mended(self, image_id: str) -> tuple[Entry | None, MaskState]:
        folder = self.folder
        if not (entry := folder.find_entry(image_id)) and folder.entry_path(image_id).exists():
            warn(f"{folder.entry_path(image_id)} is damaged, and is written anew.")
        if (state := folder.mask_state(image_id, entry)) == "damaged":
            mend_mask(folder, image_id, entry)
            state = folder.mask_state(image_id, entry)
        return entry, state

    def _keep(self, sample: Sample, state: MaskState, manifest: Manifest) -> bool:
        """Whether a mask that is not kept whole is up to date. If so, its entry is made so too."""
        if state != "recorded":
            return False
        entry = self.folder.entry(sample.id)
        if self.force:  # noted in the entry, so that the run can be stopped and go on
            self.folder.write_entry({**entry, "key": ""})
            return False
        made_from = [entry.get(key) for key in ("key", "inputs", "given")]
        if made_from != [manifest["key"], self.inputs[sample.id], self.given.get(sample.id)]:
            return False
        self.folder.make_loadable(entry)
        if entry | image_facts(sample) != entry:
            self.folder.write_entry(entry | image_facts(sample))
        return True

    def _check_class_order(self, previous: Manifest | None) -> None:
        folder, listed = self.folder, self.folder.path / "classes.txt"
        if previous:
            classes = previous["classes"]
        else:
            classes = listed.read_text("utf-8", "replace").splitlines() if listed.exists() else []
        if classes == self.dataset.classes[: len(classes)]:
            return
        for image_id in sorted(folder.stored_ids() | self.inputs.keys()):
            entry = folder.find_entry(image_id)
            if is_corrected(folder.mask_state(image_id, entry), entry):
                raise InputError(
                    f"{folder.mask_path(image_id)} is corrected, and the classes' order has "
                    f"changed under it. Pass --classes with the lines of {listed} first, or use a "
                    "new folder."
                )

    def keep_correction(self, sample: Sample, entry: Entry | None, state: MaskState) -> Entry:
        folder, path = self.folder, self.folder.mask_path(sample.id)
        is_new = state == "edited" or keeps_objects(entry)
        if is_new or not entry or entry | image_facts(sample) != entry:
            entry = adopt_mask(
                folder, sample, entry, self.dataset, self.pipeline.recipe["instances"]
            )
        folder.make_loadable(entry)
        if entry["inputs"] != self.inputs[sample.id]:
            warn(
                f"{path} was corrected and is kept, but its image or boxes have changed since, so "
                "it teaches nothing. Delete it to have it made again."
            )
        elif sample.given and entry.get("given") != self.given[sample.id]:
            warn(
                f"{path} was corrected and is kept. Delete it to use the mask in "
                f"{sample.given.source} instead."
            )
        return entry
