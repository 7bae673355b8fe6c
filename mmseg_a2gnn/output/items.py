"""What a person reviews: each object of an image, or the image if its labels have no objects."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

from .records import Entry, MaskRecord, State
from .states import image_state, object_states

#: What the review's queue sorts and filters an item by: its score, state and labels.
Row = tuple[float, State, list[int]]


class Item(NamedTuple):
    """One object or image.

    Attributes:
        place: Its index in ``entry_objects``, or 0 for an image.
        labels: An object has one.
        score: The model's confidence, even after a person has had a say.
        bbox: x, y, width and height.
        record: An object's mask. An image has none.
    """

    entry: Entry
    place: int
    state: State
    labels: list[int]
    score: float
    bbox: list[float]
    record: MaskRecord | None

    @property
    def version(self) -> str:
        """Changes when it does. A save names the version that it builds on."""
        pixels = (
            self.record["segmentation"]["counts"] if self.record else self.entry["pixel_digest"]
        )
        return f"{zlib.crc32(f'{self.state}{self.labels}{self.bbox}{pixels}'.encode()):08x}"

    @property
    def is_reviewed(self) -> bool:
        """Whether a person has had a say that can be taken back."""
        return "state" in self.record if self.record else self.entry["corrected"]

    def card(self) -> dict[str, Any]:
        """What the queue shows of it."""
        facts = dict(state=self.state, labels=self.labels, score=self.score, version=self.version)
        return dict(image=self.entry["id"], place=self.place, **facts)


def rows_of(entry: Entry, has_objects: bool) -> list[Row]:
    return [(item.score, item.state, item.labels) for item in items_of(entry, has_objects)]


def items_of(entry: Entry, has_objects: bool) -> list[Item]:
    if not has_objects:
        labels = sorted({*entry["labels"], *(c for c, _ in entry["pixels"] if 0 < c < 255)})
        score = entry["original"].get("score", 1.0) if "original" in entry else entry["score"]
        bbox: list[float] = [0, 0, entry["width"], entry["height"]]
        return [Item(entry, 0, image_state(entry), labels, score, bbox, None)]
    return [
        Item(
            entry, place, state, [box["label"]], mask.get("draft", mask)["score"], box["bbox"], mask
        )
        for place, (box, mask, state) in enumerate(object_states(entry))
    ]
