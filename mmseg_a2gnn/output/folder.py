"""The output folder: each image's mask and entry. ``docs/output.md`` describes its format."""

from __future__ import annotations

import io
import json
import os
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
from .edits import Edit, Edited, apply_edits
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
from .records import Entry, Manifest, editable_objects, image_facts, input_fingerprint
from .summary import write_summaries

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

    def write_entry(self, entry: Entry) -> None:
        """An image's first correction keeps what it replaces, to tell which objects it touched."""
        if entry["corrected"] and (old := self.find_entry(entry["id"])) and not old["corrected"]:
            pairs = zip(old["boxes"], old["instances"], strict=False)
            entry = entry.copy()
            entry["original"] = {
                "instances": [{**box, **mask} for box, mask in pairs],
                "pixels": old["pixels"],
                "given": old.get("drawn") == "all",
            }
        write_atomic(self.entry_path(entry["id"]), json.dumps(entry))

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

    def save_label(self, sample: Sample, image: np.ndarray, label: PseudoLabel, key: str) -> None:
        """The entry goes last: until it is there, the image counts as not done."""
        for stage in STORED_STAGES:
            if stage in label.stages:
                write_atomic(self.mask_path(sample.id, stage), png_bytes(label.stages[stage]))
            else:
                self.mask_path(sample.id, stage).unlink(missing_ok=True)
        Image.fromarray(preview_of(image)).save(buffer := io.BytesIO(), "JPEG")
        write_atomic(self.preview_paths(sample.id)[0], buffer.getvalue())
        if given := sample.given:
            label = with_given(label, sample, given)
        data = png_bytes(label.mask, signed=True)
        entry = image_facts(sample) | mask_facts(label.mask, data)
        entry.update(key=key, inputs=input_fingerprint(sample), corrected=False, score=label.score)
        entry.update(instances=label.instances, added=added_instances(given) if given else [])
        if given:
            entry.update(given=given_fingerprint(given), drawn="some" if given.undrawn else "all")
        # A run takes hours, and its user may have corrected this mask since it began.
        if self.mask_state(sample.id, self.find_entry(sample.id)) != "edited":
            self._write_preview(sample.id, label.mask)
            write_atomic(self.mask_path(sample.id), data)
            self.write_entry(entry)

    def save_correction(self, entry: Entry, edited: Edited, in_place: bool = False) -> Entry:
        """Record ``edited`` as a person's work. With ``in_place``, the mask's file holds it now."""
        path = self.mask_path(entry["id"])
        if not in_place:
            write_atomic(path, png_bytes(edited.mask))
        self._write_preview(entry["id"], edited.mask)
        facts = mask_facts(edited.mask, path.read_bytes())
        entry = {**entry, **facts, "instances": edited.instances, "added": edited.added}
        self.write_entry({**entry, "corrected": True, "score": 1.0})
        return self.entry(entry["id"])

    def save_object(
        self, image_id: str, index: int | None, region: Instance, label: int | None = None
    ) -> Entry:
        """Give one object new pixels, under the recipe's rule for instances.

        The mask, the entry, ``instances.json`` and the report all follow. Hold ``locked()``.

        Args:
            index: Its place in ``editable_objects``, or None for a new object of ``label``.
            region: Empty to erase it.
        """
        manifest, entry = self.finished_manifest(), self.entry(image_id)
        if self.mask_state(image_id, entry) != "recorded":
            raise InputError(f"{self.mask_path(image_id)} has changed. Run `a2gnn label` again.")
        before = self.read_mask(image_id)
        label = label if index is None else editable_objects(entry, before)[index][0]
        if label is None or not 0 <= label < len(manifest["classes"]):
            raise InputError(f"A new object needs a label from classes.txt, and {label} is none.")
        edited = apply_edits(
            entry, before, [Edit(index, label, region)], manifest["recipe"]["instances"]
        )
        entry = self.save_correction(entry, edited)
        self.write_summaries(manifest)
        return entry

    def write_summaries(self, manifest: Manifest) -> None:
        write_summaries(self.path, manifest, lambda: map(self.entry, manifest["images"]))

    def _write_preview(self, image_id: str, mask: np.ndarray) -> None:
        small = resize_labels(mask, capped_shape(mask.shape, PREVIEW_SIDE))
        write_atomic(self.preview_paths(image_id)[1], png_bytes(np.ascontiguousarray(small)))

    def remove_image(self, image_id: str) -> None:
        masks = [self.mask_path(image_id, stage) for stage in (None, *STORED_STAGES)]
        for path in *masks, *self.preview_paths(image_id):
            path.unlink(missing_ok=True)
        self.entry_path(image_id).unlink()
