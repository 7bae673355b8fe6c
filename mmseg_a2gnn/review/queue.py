"""The order in which to look at a folder's items, and how many are in each state."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ..output.records import State
from .items import Item


class Queue:
    """Holds only what it sorts and filters by, so that 100,000 items take little room."""

    def __init__(self) -> None:
        self._rows: dict[str, list[tuple[float, State, list[int]]]] = {}
        self.counts = Counter[State](dict(model=0, approved=0, corrected=0, rejected=0))

    def __contains__(self, image: str) -> bool:
        return image in self._rows

    def put(self, image: str, items: Sequence[Item]) -> None:
        """In place of the items that the image had."""
        for _, state, _ in self._rows.get(image, ()):
            self.counts[state] -= 1
        self._rows[image] = [(item.score, item.state, item.labels) for item in items]
        for item in items:
            self.counts[item.state] += 1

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
