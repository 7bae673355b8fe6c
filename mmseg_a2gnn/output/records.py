"""The records of an output folder, key for key as its JSON holds them. See ``docs/output.md``."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np
from pycocotools import mask as coco_mask

from ..structures import IGNORE, Box, Instance, Sample
from ..structures.instances import instances_in
from ..structures.rle import Rle
from ..utils.files import digest, fingerprint

#: An object is as the model made it, or a person has approved, corrected or rejected it.
State = Literal["model", "approved", "corrected", "rejected"]


class BoxRecord(TypedDict):
    label: int
    bbox: list[float]
    id: int | None


class _MaskKeys(TypedDict):
    segmentation: Rle
    area: int
    score: float


class MaskRecord(_MaskKeys, total=False):
    """An object's mask. One whose box or class a person changed also has ``bbox`` or ``label``.

    Attributes:
        state: Absent until a person has had a say. Read it with ``states.object_states``.
        draft: The model's own record, which the person's stands in place of.
        hidden: The pixels that it has lost to another object.
        click: x and y of the pixel that was clicked, for an object that the model made from that.
    """

    given: bool
    state: State
    draft: Any
    hidden: Rle
    click: list[int]


class ObjectRecord(BoxRecord, MaskRecord):
    """A mask with its box."""


class _OriginalKeys(TypedDict):
    instances: list[ObjectRecord]
    pixels: list[list[int]]
    given: bool


class Original(_OriginalKeys, total=False):
    """What an image's first correction replaced. ``given``: all of it came from ``--masks``."""

    pixel_digest: str
    score: float


class ImageFacts(TypedDict):
    """The part of an entry that may change while the mask stays the same."""

    id: str
    path: str
    file_name: str
    image_id: int | str | None
    width: int
    height: int
    labels: list[int]
    boxes: list[BoxRecord]
    crowds: list[BoxRecord]


class MaskFacts(TypedDict):
    """The part that follows from the mask's file. ``pixels`` holds each label with its count."""

    file_digest: str
    pixel_digest: str
    pixels: list[list[int]]


class _EntryKeys(ImageFacts, MaskFacts):
    inputs: str
    corrected: bool
    score: float
    instances: list[MaskRecord]
    added: list[ObjectRecord]


class Entry(_EntryKeys, total=False):
    """One image: ``state/images/ID.json``.

    Attributes:
        instances: One for each box, unless the recipe makes none.
        added: The objects that have no box in the input: those from clicks, and those that a
            person drew.
        inputs, key, given: Fingerprints of what its mask was made from: its weak labels and
            photo, the recipe and trained stages, and its masks in ``--masks``.
        photo: A digest of the photo alone.
        drawn: Whether ``all`` or ``some`` of its objects have masks from ``--masks``.
        corrected: It holds a person's work.
        kept: ``objects`` if later runs keep only those that have a ``state``, and label the others
            again. Otherwise they keep a corrected image whole.
        imported: Tells a second import of the same shapes.
    """

    split: str
    photo: str
    key: str
    given: str
    drawn: str
    kept: Literal["objects", "image"]
    imported: str
    original: Original


class KeptRecipe(TypedDict):
    """``state/recipe.json``: what a run uses if it names no recipe. ``name`` may be empty."""

    name: str
    recipe: dict[str, Any]


class _ManifestKeys(TypedDict):
    complete: bool
    recipe: dict[str, Any]
    seed: int
    classes: list[str]
    category_ids: list[int]
    trained_on: str
    stages: dict[str, str]
    key: str
    images: dict[str, str]
    problems: list[dict[str, str]]


class Manifest(_ManifestKeys, total=False):
    """The last run: ``manifest.json``.

    Attributes:
        stages, key: Fingerprints of each trained stage, and of those and the recipe together.
        images, given: By id, an entry's ``inputs`` and ``given`` as they should be.
        lessons: The count of ``images`` and ``objects`` whose masks can teach, and their
            ``fingerprint``. ``taught`` is that of those that did.
        input: ``data`` and the ``InputOptions`` that the run read, with absolute paths.
    """

    stretch: str
    given: dict[str, str]
    lessons: dict[str, Any]
    taught: str
    notices: list[str]
    input: dict[str, Any]


def input_fingerprint(sample: Sample) -> str:
    """Of everything that an image's mask is made from."""
    return fingerprint(
        sample.digest,
        [[(box.label, box.bbox) for box in boxes] for boxes in (sample.boxes, sample.crowds)],
        [(stroke.label, stroke.points.tolist()) for stroke in sample.strokes],
        sorted(sample.tags),
        [
            digest(sample.scribble.read_bytes()) if sample.scribble else sample.painted or None,
            digest(sample.saliency.read_bytes()) if sample.saliency else None,
        ],
    )


def image_facts(sample: Sample) -> Any:
    """An entry's ``ImageFacts``, ``split`` and ``photo``."""
    return dict(
        id=sample.id,
        path=str(sample.path),
        file_name=sample.file_name,
        image_id=sample.image_id,
        split=sample.split,
        photo=sample.digest,
        width=sample.width,
        height=sample.height,
        labels=sample.labels,
        boxes=[dict(label=box.label, bbox=list(box.bbox), id=box.id) for box in sample.boxes],
        crowds=[dict(label=box.label, bbox=list(box.bbox), id=box.id) for box in sample.crowds],
    )


def as_boxes(records: list[BoxRecord]) -> list[Box]:
    return [
        Box(box["label"], (x, y, w, h), box["id"])
        for box in records
        for x, y, w, h in [box["bbox"]]
    ]


def as_sample(entry: ImageFacts) -> Sample:
    """With its boxes, and its classes as tags. An entry keeps no strokes."""
    sample = Sample(entry["id"], Path(entry["path"]), entry["width"], entry["height"])
    sample.boxes, sample.crowds = as_boxes(entry["boxes"]), as_boxes(entry["crowds"])
    sample.tags = set(entry["labels"])
    return sample


def mask_record(region: Instance, size: tuple[int, int], score: float = 1.0) -> MaskRecord:
    return MaskRecord(segmentation=region.to_rle(size), area=region.area, score=score)


def added_record(label: int, region: Instance, mask: MaskRecord) -> ObjectRecord:
    return {**mask, "label": label, "bbox": list(region.bbox), "id": None}


def entry_objects(entry: Entry) -> Iterator[tuple[BoxRecord, MaskRecord]]:
    """Each box with its mask, and then the added objects. One that was erased has no area.

    A box is as a person has moved or named it. That of a clicked object follows its mask.
    """
    mask: Any
    for box, mask in zip(entry["boxes"], entry["instances"], strict=False):
        if "label" in mask or "bbox" in mask:
            box = box | {key: mask[key] for key in ("label", "bbox") if key in mask}  # type: ignore
        yield box, mask
    for mask in entry["added"]:
        if "click" in mask and mask["area"]:
            yield mask | dict(bbox=coco_mask.toBbox(mask["segmentation"]).tolist()), mask
        else:
            yield mask, mask


def keeps_objects(entry: Entry | None) -> bool:
    return bool(entry and entry["corrected"] and entry.get("kept") == "objects")


def editable_objects(
    entry: Entry, mask: np.ndarray
) -> list[tuple[int, Instance, BoxRecord | None]]:
    """The label, pixels and box of each thing to edit; its place here, from 1, is its group id.

    These are the instances, or with none the classes of ``mask``.
    """
    if objects := list(entry_objects(entry)):
        return [(box["label"], Instance.from_rle(m["segmentation"]), box) for box, m in objects]
    return [(c, region, None) for c, region in instances_in(mask).items() if c != IGNORE]
