"""The order in which to look at a folder's items, and how many are in each state."""

from __future__ import annotations

from collections import Counter
from typing import get_args

from ..output.items import Row
from ..output.records import State


class Queue:
    """Holds only what it sorts and filters by, so that 100,000 items take little room."""

    def __init__(self, rows: dict[str, list[Row]]) -> None:
        """``rows`` are those of each image, by id."""
        self._rows = rows
        self.counts = Counter[State](dict.fromkeys(get_args(State), 0))
        self.counts.update(state for own in rows.values() for _, state, _ in own)

    def __contains__(self, image: str) -> bool:
        return image in self._rows

    def put(self, image: str, rows: list[Row]) -> None:
        """In place of those that the image had."""
        self.counts.subtract(state for _, state, _ in self._rows[image])
        self.counts.update(state for _, state, _ in rows)
        self._rows[image] = rows

    def uses(self) -> Counter[int]:
        """How many items have each label."""
        return Counter(label for own in self._rows.values() for row in own for label in row[2])

    def order(self, label: int = 0, state: str = "", name: str = "") -> list[tuple[str, int]]:
        """The image and place of each item that passes the filters, least confident first."""
        found = [
            (score, image, place)
            for image, rows in self._rows.items()
            if name.casefold() in image.casefold()
            for place, (score, own_state, labels) in enumerate(rows)
            if (not label or label in labels) and state in ("", own_state)
        ]
        found.sort(key=lambda row: row[0])
        return [(image, place) for _, image, place in found]
