"""An output folder that is under review: what it holds now, and who may write to it."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..output.folder import OutputFolder
from ..output.items import Item, items_of, rows_of
from ..output.layout import FolderBusy
from ..output.records import Entry
from ..output.summary import ImageSummary, stored_queue, summary_of
from ..structures import Instance
from ..structures.instances import instances_in
from ..utils.errors import InputError
from .colours import Colour, class_colours
from .photos import Photos
from .queue import Queue
from .shapes import Parts


class NotThere(InputError):
    """The folder has no such image or object."""


class Paused(InputError):
    """The folder cannot be written just now."""


def _stamp(path: Path) -> tuple[int, ...]:
    with suppress(OSError):
        return (facts := path.stat()).st_ino, facts.st_mtime_ns, facts.st_size
    return ()


class Workspace:
    """Holds the folder's lock only while it saves, so that runs and training jobs may use it.

    Attributes:
        loads: Counts the times that it has read the folder anew, because another process wrote.
    """

    def __init__(self, path: str | Path) -> None:
        self.folder, self._lock, self.loads = OutputFolder(path), threading.RLock(), 0
        self._entry = lru_cache(256)(lambda image, _stamp: self.folder.entry(image))
        self._items = lru_cache(256)(
            lambda i, stamp: items_of(self._entry(i, stamp), self.has_objects)
        )
        self._mask = lru_cache(2)(lambda image, _stamp: self.folder.read_mask(image))
        self.colours: list[Colour] = []
        self._load()
        self.photos = Photos(self.folder.stretch)
        if self.folder.saving.exists():
            with suppress(Paused), self.writing():
                pass  # it finishes what a killed server began

    def _stamps(self) -> list[tuple[int, ...]]:
        """Whatever changes the folder ends by writing one of these."""
        return [_stamp(self.folder.path / name) for name in ("manifest.json", "report/index.html")]

    def _load(self) -> None:
        stamps, manifest = self._stamps(), self.folder.manifest()
        has_objects, is_settled = (
            bool(manifest["recipe"]["instances"]),
            not self.folder.saving.exists(),
        )
        rows = stored_queue(self.folder.path) if manifest["complete"] and is_settled else None
        if rows is None or rows.keys() != manifest["images"].keys():
            read = self.folder.entry if manifest["complete"] else self.folder.find_entry
            entries = filter(None, map(read, manifest["images"]))
            rows = {entry["id"]: rows_of(entry, has_objects) for entry in entries}
        self.manifest, self.has_objects, self.queue = manifest, has_objects, Queue(rows)
        if len(self.colours) != len(manifest["classes"]):  # they stay while the page is open
            self.colours = class_colours(len(manifest["classes"]), self.queue.uses())
        self._summaries: dict[str, ImageSummary] = {}
        self._seen, self.loads = stamps, self.loads + 1

    def refresh(self) -> None:
        """Read the folder anew if another process has changed it."""
        if self._lock.acquire(timeout=0.05):  # or else the change is our own
            try:
                if self._stamps() != self._seen:
                    self._load()
            finally:
                self._lock.release()

    def why_paused(self) -> str:
        """Why edits cannot be saved now, or nothing."""
        if not os.access(self.folder.path, os.W_OK):
            return f"{self.folder.path} is read-only. To edit, review a copy that you may write to."
        if self.manifest["complete"]:
            return ""
        with suppress(FolderBusy), self.folder.held(patience=0):
            return "The last run on this folder did not finish. To edit, let it learn again."
        return "A run is labelling this folder. You can look, and edit again when it ends."

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the folder for ``saved``. Afterwards ``instances.json`` and the report follow."""
        with self._lock:
            self.refresh()
            if reason := self.why_paused():
                raise Paused(reason)
            try:
                with self.folder.held(patience=0.5):
                    if self.folder.finish_saving() or self._stamps() != self._seen:
                        self._load()
                    if not self.manifest["complete"]:
                        raise FolderBusy
                    try:
                        yield
                    finally:
                        if self.folder.saving.exists():
                            self.folder.write_summaries(self.manifest, self.summaries)
                            self._seen = self._stamps()
            except FolderBusy as error:
                raise Paused("Another run is using this folder.") from error

    def save(self, entry: Entry, mask: np.ndarray | None) -> None:
        """Call it while ``writing``. ``mask`` is None if no pixel has changed."""
        self.folder.saving.mkdir(exist_ok=True)
        entry = (
            self.folder.write_entry(entry) if mask is None else self.folder.save_mask(entry, mask)
        )
        self.queue.put(entry["id"], rows_of(entry, self.has_objects))
        self._summaries.pop(entry["id"], None)

    def summaries(self) -> list[ImageSummary]:
        """Each image's part of ``instances.json``. They are kept, so that a save is quick."""
        return [self._summary(image) for image in self.manifest["images"]]

    def _summary(self, image: str) -> ImageSummary:
        if image not in self._summaries:
            self._summaries[image] = summary_of(self.folder.entry(image), self.manifest)
        return self._summaries[image]

    def warm_up(self) -> None:
        """Make the summaries before the first save needs them. Run it in a thread of its own."""
        for image in self.manifest["images"]:
            time.sleep(0.0001)  # requests go first
            with self._lock, suppress(InputError, IndexError):  # a run may be changing the folder
                self._summary(image)

    def _entry_stamp(self, image: str) -> tuple[int, ...]:
        if image not in self.queue:  # so an id never leads to any other file
            raise NotThere("This folder has no such image.")
        return _stamp(self.folder.entry_path(image))

    def entry(self, image: str) -> Entry:
        """It is shared, and must not be changed."""
        return self._entry(image, self._entry_stamp(image))

    def items(self, image: str) -> list[Item]:
        return self._items(image, self._entry_stamp(image))

    def item(self, image: str, place: int) -> Item:
        if not 0 <= place < len(items := self.items(image)):
            raise NotThere("This image has no such object.")
        return items[place]

    def mask(self, entry: Entry) -> np.ndarray:
        """``(H, W)`` uint8 labels. It is shared too."""
        return self._mask(entry["id"], _stamp(self.folder.mask_path(entry["id"])))

    def parts(self, item: Item) -> Parts:
        if item.record:
            return {item.labels[0]: Instance.from_rle(item.record["segmentation"])}
        return instances_in(self.mask(item.entry))
