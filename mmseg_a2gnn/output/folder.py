"""The output folder: each image's mask and entry. ``docs/output.md`` describes its format."""

from __future__ import annotations

import io
import json
import os
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image

from ..ops.image import capped_shape, resize, resize_labels
from ..structures import Instance, PseudoLabel, Sample
from ..utils.console import warn
from ..utils.errors import InputError, Unreadable
from ..utils.files import digest, write_atomic
from .carrying import carry_over, reviewed_objects
from .changes import Change, change_object, is_exclusive
from .given import added_instances, given_fingerprint, with_given
from .layout import STORED_STAGES, Layout
from .mask_files import (
    SIGNATURE,
    holds_indices,
    mask_facts,
    pixel_digest,
    png_bytes,
    read_mask_file,
)
from .records import Entry, Manifest, entry_objects, image_facts, input_fingerprint, keeps_objects
from .states import summed_up
from .summary import ImageSummary, summary_of, write_summaries

PREVIEW_SIDE = 384
#: A mask's file is as its entry has it; ours, but not that; edited by a person; or no mask at all.
MaskState = Literal["recorded", "ours", "edited", "absent", "damaged"]


def _as_we_wrote_it(data: bytes, entry: Entry | None) -> bool:
    # An editor's file may have been recorded in whatever form it had, so corrections are read.
    return bool(entry and digest(data) == entry["file_digest"] and not entry["corrected"])


def preview_of(image: np.ndarray) -> np.ndarray:
    return resize(image, capped_shape(image.shape, PREVIEW_SIDE))


class OutputFolder(Layout):
    def stored_ids(self) -> set[str]:
        return {path.stem for path in (self.state / "images").glob("*.json")}

    def find_entry(self, image_id: str) -> Entry | None:
        """None if the image has not been labelled, or its entry is damaged."""
        with suppress(FileNotFoundError, ValueError, AttributeError):
            entry = json.loads(self.entry_path(image_id).read_bytes())
            if entry.keys() >= Entry.__required_keys__:
                return entry
        return None

    def entry(self, image_id: str) -> Entry:
        if entry := self.find_entry(image_id):
            return entry
        raise InputError(
            f"{self.entry_path(image_id)} is damaged or missing. Run the folder's `a2gnn label` "
            "command again, which writes it anew and keeps your corrections."
        )

    def write_entry(self, entry: Entry, mask_file: bytes | None = None) -> Entry:
        """Record ``entry``, and with it its mask's file if that is new. Returns it as recorded.

        An image's first correction keeps what it replaces, to tell which objects it touched.
        """
        path = self.entry_path(entry["id"])
        is_whole = entry["corrected"] and not keeps_objects(entry)
        if is_whole and (old := self.find_entry(entry["id"])) and not old["corrected"]:
            entry = entry.copy()
            entry["original"] = {
                "instances": [{**box, **mask} for box, mask in entry_objects(old)],
                "pixels": old["pixels"],
                "given": old.get("drawn") == "all",
                "pixel_digest": old["pixel_digest"],
                "score": old["score"],
            }
        if mask_file is None:
            write_atomic(path, json.dumps(entry))
            return entry
        write_atomic(waiting := self.saving / path.name, json.dumps(entry))
        write_atomic(self.mask_path(entry["id"]), mask_file)
        path.parent.mkdir(exist_ok=True)
        waiting.replace(path)
        return entry

    def read_mask(self, image_id: str, stage: str | None = None) -> np.ndarray:
        """``(H, W)`` uint8 labels. A mask that an editor saved in our colours is read by colour."""
        path = self.mask_path(image_id, stage)
        try:
            return read_mask_file(path, self.find_entry(image_id))
        except FileNotFoundError as error:
            raise InputError(f"{path} is missing. Run `a2gnn label` again, to make it.") from error
        except Unreadable as fault:
            raise InputError(f"{path}: {fault} Or delete it, to have it made again.") from fault

    def mask_state(self, image_id: str, entry: Entry | None) -> MaskState:
        """A file that holds the recorded labels in another form, such as RGB, is ``recorded``."""
        path = self.mask_path(image_id)
        if not path.exists():
            return "absent"
        if _as_we_wrote_it(path.read_bytes(), entry):
            return "recorded"
        try:
            pixels = pixel_digest(self.read_mask(image_id))
        except InputError as error:
            if getattr(error.__cause__, "kind", None) == "broken image":
                return "damaged"
            raise
        if entry and pixels == entry["pixel_digest"]:
            return "recorded"
        with Image.open(path) as image:
            return "ours" if image.info.get(SIGNATURE) == pixels else "edited"

    def loadable_mask(self, image_id: str, entry: Entry) -> bytes:
        """The mask's file, or its labels as an index PNG if a stock loader would misread it."""
        path = self.mask_path(image_id)
        if _as_we_wrote_it(data := path.read_bytes(), entry):
            return data
        mask = self.read_mask(image_id)
        return data if holds_indices(path, mask) else png_bytes(mask)

    def make_loadable(self, entry: Entry) -> None:
        """Write a mask that an editor saved in another form back as an index PNG."""
        path, data = self.mask_path(entry["id"]), self.loadable_mask(entry["id"], entry)
        if data != path.read_bytes():
            copy = self.keep_copy(entry["id"])
            write_atomic(path, data)
            warn(f"{path} was saved again as an index PNG, for training. Your file is now {copy}.")

    def keep_copy(self, image_id: str) -> Path:
        """Save the user's version of a mask that is about to be written over."""
        data = self.mask_path(image_id).read_bytes()
        stem = os.fsencode(image_id)[:240].decode(errors="ignore")  # so that the name still fits
        write_atomic(copy := self.path / "replaced" / f"{stem}.{digest(data)[:8]}.png", data)
        return copy

    def save_label(
        self,
        sample: Sample,
        image: np.ndarray,
        label: PseudoLabel,
        key: str,
        exclusive: bool = True,
    ) -> None:
        """The entry goes last: until it is there, the image counts as not done.

        Objects that a person has approved, corrected or rejected stay, under the recipe's rule
        ``exclusive``.
        """
        for stage in STORED_STAGES:
            if stage in label.stages:
                write_atomic(self.mask_path(sample.id, stage), png_bytes(label.stages[stage]))
            else:
                self.mask_path(sample.id, stage).unlink(missing_ok=True)
        Image.fromarray(preview_of(image)).save(buffer := io.BytesIO(), "JPEG")
        write_atomic(self.preview_paths(sample.id)[0], buffer.getvalue())
        if given := sample.given:
            label = with_given(label, sample, given)
        entry = image_facts(sample)
        entry.update(key=key, inputs=input_fingerprint(sample), corrected=False, score=label.score)
        entry.update(instances=label.instances, added=added_instances(given) if given else [])
        entry["added"] += label.clicked
        if given:
            entry.update(given=given_fingerprint(given), drawn="some" if given.undrawn else "all")
        state = self.mask_state(sample.id, old := self.find_entry(sample.id))
        if state == "edited":  # a run takes hours, and its user may have painted since it began
            return
        if old and keeps_objects(old) and state != "absent":
            reviewed = reviewed_objects(old, sample.boxes)
            entry = summed_up(carry_over(entry, label.mask, reviewed, exclusive))
        self.save_mask(entry, label.mask)

    def save_mask(self, entry: Entry, mask: np.ndarray) -> Entry:
        """Write an image's mask, and ``entry`` with the facts of that. Both are saved, or neither.

        Only the model's own masks are signed, so a person's work is known even without its entry.
        """
        data = png_bytes(mask, signed=not entry["corrected"])
        self._write_preview(entry["id"], mask)
        return self.write_entry({**entry, **mask_facts(mask, data)}, data)

    def save_painted(self, entry: Entry, mask: np.ndarray) -> Entry:
        """As ``save_mask``, for a mask whose file a person has saved."""
        self._write_preview(entry["id"], mask)
        facts = mask_facts(mask, self.mask_path(entry["id"]).read_bytes())
        return self.write_entry({**entry, **facts})

    def save_object(
        self, image_id: str, index: int | None, region: Instance, label: int | None = None
    ) -> Entry:
        """Give one object new pixels, under the recipe's rule for instances.

        The mask, the entry, ``instances.json`` and the report all follow. Hold ``locked()``.

        Args:
            index: Its place in ``entry_objects``, or None for a new object of ``label``.
            region: Empty to reject it.
        """
        manifest, entry = self.finished_manifest(), self.entry(image_id)
        if self.mask_state(image_id, entry) != "recorded":
            raise InputError(f"{self.mask_path(image_id)} has changed. Run `a2gnn label` again.")
        if label is not None and not 0 < label < len(manifest["classes"]):
            raise InputError(f"An object needs a label from classes.txt, and {label} is none.")
        mask, change = self.read_mask(image_id).copy(), Change(index, "corrected", region, label)
        entry = change_object(entry, mask, change, is_exclusive(manifest["recipe"]))
        entry = self.save_mask(summed_up(entry), mask)
        self.write_summaries(manifest)
        return entry

    def write_summaries(
        self, manifest: Manifest, summaries: Callable[[], Iterable[ImageSummary]] | None = None
    ) -> None:
        """``summaries`` gives those of the manifest's images. By default each is read anew."""

        def read() -> Iterable[ImageSummary]:
            return (summary_of(self.entry(image), manifest) for image in manifest["images"])

        write_summaries(self.path, manifest, summaries or read)
        shutil.rmtree(self.saving, ignore_errors=True)

    def _write_preview(self, image_id: str, mask: np.ndarray) -> None:
        small = resize_labels(mask, capped_shape(mask.shape, PREVIEW_SIDE))
        write_atomic(self.preview_paths(image_id)[1], png_bytes(np.ascontiguousarray(small)))

    def remove_image(self, image_id: str) -> None:
        masks = [self.mask_path(image_id, stage) for stage in (None, *STORED_STAGES)]
        for path in *masks, *self.preview_paths(image_id):
            path.unlink(missing_ok=True)
        self.entry_path(image_id).unlink()
