"""One image's files in the output folder, and the entry that records them."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from PIL import Image

from ..models.refiners.instances import CocoInstanceConverter
from ..ops.image import capped_shape, resize, resize_labels
from ..structures import IGNORE, Box, PseudoLabel, Sample
from ..structures.boxes import box_window, corners
from ..structures.instances import Instance
from ..structures.rle import WHOLE, decode, encode
from ..utils.console import warn
from ..utils.errors import InputError
from ..utils.files import digest, fingerprint, write_atomic
from .folder import STORED_STAGES, Entry, OutputFolder
from .given import added_instances, given_fingerprint, with_given
from .mask_files import pixel_digest, png_bytes

PREVIEW_SIDE = 384


def input_fingerprint(sample: Sample) -> str:
    """Of everything that an image's mask is made from."""
    return fingerprint(
        sample.digest,
        [[(box.label, box.bbox) for box in boxes] for boxes in (sample.boxes, sample.crowds)],
        [(stroke.label, stroke.points.tolist()) for stroke in sample.strokes],
        sorted(sample.tags),
        [
            digest(path.read_bytes()) if path else None
            for path in (sample.scribble, sample.saliency)
        ],
    )


def describe_sample(sample: Sample) -> Entry:
    """The part of an entry that may change while the mask stays the same."""
    return dict(
        id=sample.id,
        path=str(sample.path),
        file_name=sample.file_name,
        image_id=sample.image_id,
        split=sample.split,
        width=sample.width,
        height=sample.height,
        labels=sample.labels,
        boxes=[dict(label=box.label, bbox=list(box.bbox), id=box.id) for box in sample.boxes],
        crowds=[dict(label=box.label, bbox=list(box.bbox), id=box.id) for box in sample.crowds],
    )


def _write_photo(folder: OutputFolder, image_id: str, image: np.ndarray) -> None:
    buffer = io.BytesIO()
    Image.fromarray(resize(image, capped_shape(image.shape, PREVIEW_SIDE))).save(buffer, "JPEG")
    write_atomic(folder.preview_paths(image_id)[0], buffer.getvalue())


def describe_mask(folder: OutputFolder, image_id: str, mask: np.ndarray, data: bytes) -> Entry:
    """The part of an entry that follows from the mask, whose file holds ``data``.

    Also writes the report's copy of it.
    """
    small = resize_labels(mask, capped_shape(mask.shape, PREVIEW_SIDE))
    write_atomic(folder.preview_paths(image_id)[1], png_bytes(np.ascontiguousarray(small)))
    counts = Image.fromarray(mask).histogram()
    pixels = [[label, count] for label, count in enumerate(counts) if count]
    return dict(file_digest=digest(data), pixel_digest=pixel_digest(mask), pixels=pixels)


def save_label(
    folder: OutputFolder, sample: Sample, image: np.ndarray, label: PseudoLabel, key: str
) -> None:
    """The entry goes last: until it is there, the image counts as not done."""
    for stage in STORED_STAGES:
        if stage in label.stages:
            write_atomic(folder.mask_path(sample.id, stage), png_bytes(label.stages[stage]))
        else:
            folder.mask_path(sample.id, stage).unlink(missing_ok=True)
    _write_photo(folder, sample.id, image)
    if given := sample.given:
        label = with_given(label, sample, given)
    data = png_bytes(label.mask, signed=True)
    entry = describe_sample(sample) | describe_mask(folder, sample.id, label.mask, data)
    entry.update(
        key=key,
        inputs=input_fingerprint(sample),
        corrected=False,
        score=label.score,
        instances=label.instances,
        added=added_instances(given) if given else [],
    )
    if given:
        entry.update(given=given_fingerprint(given), drawn="some" if given.undrawn else "all")
    # A run takes hours, and its user may have corrected this mask since it began.
    if folder.mask_state(sample.id, folder.entry(sample.id)) != "edited":
        write_atomic(folder.mask_path(sample.id), data)
        folder.write_entry(entry)


def make_loadable(folder: OutputFolder, image_id: str, entry: Entry) -> None:
    """Write a mask that an editor saved in another form back as an index PNG."""
    path, data = folder.mask_path(image_id), folder.loadable_mask(image_id, entry)
    if data != path.read_bytes():
        copy = folder.keep_copy(image_id)
        write_atomic(path, data)
        warn(f"{path} was saved again as an index PNG, for training. Your file is now {copy}.")


def adopt_correction(folder: OutputFolder, sample: Sample, old: Entry, class_count: int) -> Entry:
    """The entry for a mask that the user has made, with an instance cut from it for each box."""
    path, mask = folder.mask_path(sample.id), folder.read_mask(sample.id)
    remedy = "Correct it, or move it away to have it made again."
    if mask.shape != (sample.height, sample.width):
        raise InputError(
            f"{path} is not its image's size, {sample.width}x{sample.height}. {remedy}"
        )
    if strange := set(np.unique(mask).tolist()) - {*range(class_count), IGNORE}:
        raise InputError(f"{path} has the value {min(strange)}, which is no class. {remedy}")
    mask = mask.astype(np.uint8)

    # Earlier instances of the same boxes settle who gets a pixel that two could have.
    earlier = {
        (box["label"], tuple(box["bbox"])): instance
        for box, instance in zip(old.get("boxes", []), old.get("instances", []), strict=False)
        if instance["segmentation"]["size"] == list(mask.shape)
    }
    boxes = corners(sample.boxes)
    kept = [earlier.get((box.label, box.bbox)) for box in sample.boxes]
    guesses = [_guess(instance, box, mask.shape) for instance, box in zip(kept, boxes, strict=True)]
    labels = [box.label for box in sample.boxes]
    parts = CocoInstanceConverter().split(mask, boxes, labels, guesses, rescue=False)
    # While the mask stands, so do imported instances, which may reach past their boxes.
    same_mask = pixel_digest(mask) == old.get("pixel_digest")
    instances = [
        instance if instance and same_mask else encode(part, window, mask.shape) | dict(score=1.0)
        for instance, (window, part) in zip(kept, parts, strict=True)
    ]
    added = [
        extra | encode(decode(extra["segmentation"]) & (mask == extra["label"]), WHOLE, mask.shape)
        for extra in old.get("added", [])
        if extra["segmentation"]["size"] == list(mask.shape)
    ]
    return (
        old
        | describe_sample(sample)
        | describe_mask(folder, sample.id, mask, path.read_bytes())
        | dict(corrected=True, score=1.0, instances=instances, added=added)
        | dict(inputs=old.get("inputs", input_fingerprint(sample)))
    )


def _guess(instance: dict[str, Any] | None, box: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if instance is None:
        return np.full((1, 1), 0.5, np.float32)
    return decode(instance["segmentation"])[box_window(box, shape)].astype(np.float32, order="C")


def entry_instances(entry: Entry) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Each box with its mask, with those that a correction added and less those that it erased."""
    pairs = [
        *zip(entry["boxes"], entry["instances"], strict=False),
        *((a, a) for a in entry["added"]),
    ]
    keys = "segmentation", "area", "score", "given"
    return [
        (box, {key: mask[key] for key in keys if key in mask})
        for box, mask in pairs
        if mask["area"]
    ]


def entry_boxes(entry: Entry, key: str = "boxes") -> list[Box]:
    return [Box(box["label"], tuple(box["bbox"]), box["id"]) for box in entry[key]]


def boxes_of(entry: Entry) -> list[Entry]:
    """The boxes that have instances, and then those of the instances that corrections added."""
    return entry["boxes"][: len(entry["instances"])] + entry["added"]


def objects_of(entry: Entry, mask: np.ndarray) -> list[tuple[int, Instance]]:
    """The label and pixels of each thing to edit; its place here, from 1, is its group id.

    These are the instances, or with none the classes.
    """
    if boxes := boxes_of(entry):
        return [
            (box["label"], Instance.of(decode(instance["segmentation"])))
            for box, instance in zip(boxes, entry["instances"] + entry["added"], strict=True)
        ]
    labels = set(np.unique(mask).tolist()) - {0, IGNORE}
    return [(label, Instance.of(mask == label)) for label in sorted(labels)]
