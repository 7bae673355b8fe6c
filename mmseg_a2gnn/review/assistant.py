"""The models behind the editor: SAM for clicks and boxes, and the box prior, which always works.

They load in the background, so the page opens without waiting for torch.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..output.changes import within
from ..output.items import Item
from ..output.records import Entry
from ..structures import Instance
from ..structures.boxes import Window, box_window
from ..utils.errors import InputError
from .clicks import Click, View, box_answers, clicked
from .photos import Photos, square_round

SAM_SIDE = 512
_CONTEXT = 1.5  # a window's side, over that of its box
_LEAST_WINDOW = 64
_CLASS_WINDOW = 1024  # without objects, a larger photo is seen in overlapping windows of this side
_MOST_VIEWS = 24
_ALIKE = 0.95  # IoU of two answers that are not worth choosing between


def corners_of(bbox: Sequence[float]) -> np.ndarray:
    return np.array([bbox[0], bbox[1], bbox[0] + bbox[2], bbox[1] + bbox[3]], float)


class Assistant:
    """Boxes are x0, y0, x1, y1, and clicks are pixels, both in the whole image."""

    def __init__(self, photos: Photos, recipe: dict[str, Any]) -> None:
        self._photos, self._recipe = photos, recipe
        self._views: OrderedDict[Any, View] = OrderedDict()
        self._encoding, self._worker = threading.Lock(), ThreadPoolExecutor(1)
        self._starting, self._drawing = threading.Lock(), threading.Lock()
        self._loading: Future[Any] | None = None
        self._ahead: list[Future[Any]] = []

    def _sam(self) -> Future[Any]:
        with self._starting:
            self._loading = self._loading or self._worker.submit(self._load_sam)
            return self._loading

    def _load_sam(self) -> Any:
        from ..models import store
        from ..models.sam2.predictor import Sam2Predictor
        from ..utils.devices import choose_device

        own = [source for _, source in store.models_in(self._recipe) if "sam2" in source.lower()]
        return Sam2Predictor(*own[:1]).to(choose_device(None))

    def status(self) -> tuple[str, str]:
        """Whether clicks are ``loading``, ``ready`` or ``off``, and if they are off, why."""
        if not (self._loading and self._loading.done()):
            return "loading", ""
        fault = self._loading.exception()
        return (
            ("off", f"Clicks are off, since SAM cannot be loaded. {fault}")
            if fault
            else ("ready", "")
        )

    def prepare(self, items: Sequence[Item]) -> list[Future[Any]]:
        """Encode these in the background, in order, in place of any that still wait."""
        self._sam()
        for waiting in self._ahead:
            waiting.cancel()
        self._ahead = [self._worker.submit(self._prepare, item) for item in items]
        return self._ahead

    def _prepare(self, item: Item) -> None:
        box = corners_of(item.bbox) if item.record else None
        with suppress(InputError):  # it is reported when the item is opened
            self._view(item.entry, _window(item.entry, box, []))

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _view(self, entry: Entry, window: Window) -> View:
        if self._sam().exception():
            raise InputError(self.status()[1])
        key = entry["path"], entry.get("photo"), *((each.start, each.stop) for each in window)
        if not (view := self._views.get(key)):
            with self._encoding:
                if not (view := self._views.get(key)):
                    sam, pixels = self._sam().result(), self._photos.read(entry)[window]
                    view = self._views[key] = View(sam, sam.encode(pixels, SAM_SIDE), window)
                if len(self._views) > _MOST_VIEWS:
                    self._views.popitem(last=False)
        return view

    def click(
        self, entry: Entry, region: Instance, box: np.ndarray | None, clicks: Sequence[Click]
    ) -> Instance:
        """``region`` after the last of ``clicks``. Without a ``box``, it is a class's."""
        return clicked(self._view(entry, _window(entry, box, clicks)), region, box, clicks)

    def draw(self, entry: Entry, box: np.ndarray) -> Instance:
        """A mask for a box that a person drew: SAM's, or else the prior's."""
        masks = self._by_sam(entry, box)[:1]
        return masks[0] if masks and masks[0].area else self._by_prior(entry, box)

    def choices(self, item: Item, present: Instance) -> list[tuple[str, Instance]]:
        """The answers for an object's box that differ from ``present`` and from each other."""
        entry, box, answers = item.entry, corners_of(item.bbox), []
        if item.record and "draft" in item.record:
            answers.append(("Model", Instance.from_rle(item.record["draft"]["segmentation"])))
        sam = [("SAM", mask) for mask in self._by_sam(entry, box)]
        chosen: list[tuple[str, Instance]] = []
        for source, mask in [
            *answers,
            *sam[:1],
            ("Box prior", self._by_prior(entry, box)),
            *sam[1:],
        ]:
            others = [present, *(other for _, other in chosen)]
            if mask.area and all(mask.iou(other) < _ALIKE for other in others):
                chosen.append((source, mask))
        return chosen

    def _by_sam(self, entry: Entry, box: np.ndarray) -> list[Instance]:
        if self._sam().exception():
            return []
        inside = Instance.at(box_window(box, (entry["height"], entry["width"])))
        answers = box_answers(self._view(entry, _window(entry, box, [])), box)
        return [within(mask, inside) for mask in answers]

    @cached_property
    def _prior(self) -> Any:
        from ..labeling.labeler import PseudoLabeler

        return PseudoLabeler("box_fast", workers=1)

    def _by_prior(self, entry: Entry, box: np.ndarray) -> Instance:
        rows, columns = window = _window(entry, box, [])
        place = box - np.tile([columns.start, rows.start], 2)
        with self._drawing:
            mask = self._prior.label_image(self._photos.read(entry)[window], [place]).mask
        return Instance.at(window, mask == 1)


def _window(entry: Entry, box: np.ndarray | None, clicks: Sequence[Click]) -> Window:
    """What SAM sees. It is the same for most clicks on an item, so that it is encoded once."""
    size = entry["height"], entry["width"]
    if box is None:
        if max(size) <= 1.5 * _CLASS_WINDOW or not clicks:
            return square_round([0, 0, *size[::-1]], 1.5 * _CLASS_WINDOW, size)
        step = _CLASS_WINDOW // 2
        middle = np.round(np.array(clicks[-1][:2]) / step) * step
        return square_round(np.tile(middle, 2), _CLASS_WINDOW, size)
    side = max(_CONTEXT * (box[2:] - box[:2]).max(), _LEAST_WINDOW)
    while True:
        rows, columns = square_round(box, side, size)
        if all(
            rows.start <= y < rows.stop and columns.start <= x < columns.stop for x, y, _ in clicks
        ):
            return rows, columns
        side *= 2
