"""Sending known labels through the user's pipeline, to see whether they come out the same."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mmengine.logging import MMLogger
from PIL import Image

from ...data.images.reading import read_image
from ...output.mask_files import png_bytes
from ...structures import IGNORE, Instance, Sample
from ...utils.errors import InputError
from ..dataset_adapter import MASKS, Info, Listing
from ..dataset_tree import Leaf

_ORIENTATION = 274
_MOST_CLASSES = 32
_MOVES_PIXELS = re.compile("Flip|Resize|Crop|Rot|Pad|Affine|Shear|Translate")
_TRIES = 10  # augmentations are random, and may crop everything away


def _orientation(sample: Sample) -> int:
    try:
        with Image.open(sample.path) as image:
            return int(image.getexif().get(_ORIENTATION, 1))
    except (OSError, ValueError, TypeError):
        return 1


def _reads_as_we_do(step: Any) -> bool:
    backend, colour = getattr(step, "imdecode_backend", None), getattr(step, "color_type", None)
    return backend == "cv2" and colour == "color"


def _grey(image: np.ndarray) -> np.ndarray:
    values = np.atleast_3d(image)[..., :3].mean(2, dtype=np.float32)
    return (values - values.mean()) / (values.std() + 1e-6)


def _is_unturned(loaded: np.ndarray, sample: Sample) -> bool:
    """Whether ``loaded`` is nearer to a mirrored or turned image than to the upright one."""
    theirs, ours = _grey(loaded), _grey(read_image(sample.path))
    turns = [np.rot90(side, k) for side in (ours, ours[::-1]) for k in range(4)]
    errors = [np.abs(theirs - turn).mean() for turn in turns if turn.shape == theirs.shape]
    return theirs.shape != ours.shape or min(errors) < errors[0]


class Probe:
    """One data set's pipeline, with those of its wrappers.

    Args:
        key: ``MASKS`` or ``INSTANCES``.
        count: The number of classes, with the background.
        folder: For the masks that are made up here.
    """

    def __init__(self, leaf: Leaf, dataset: Any, key: str, count: int, folder: Path) -> None:
        self.dataset, self.semantic, self.count, self.folder = dataset, key == MASKS, count, folder
        self.name = f"`{leaf.key}.pipeline`"
        # Some transforms keep what they have seen, to mix it into later samples.
        pipeline = copy.deepcopy(dataset.pipeline)
        self.steps = list(getattr(pipeline, "transforms", [pipeline]))
        self.inner = len(self.steps)
        self.steps += leaf.outer_transforms()
        self.reduces = self.semantic and getattr(dataset, "reduce_zero_label", False)

    def check(self, infos: Sequence[Info], listing: Listing) -> None:
        """Load the smallest image of each kind, and follow the very smallest to the end."""
        plain = any(map(_reads_as_we_do, self.steps))
        kinds: dict[tuple[str, bool, int], tuple[Info, Sample]] = {}
        pairs = [(info, listing.listed[info["img_path"]]) for info in infos]
        for info, sample in sorted(pairs, key=lambda pair: pair[1].width * pair[1].height):
            kind = sample.path.suffix.lower(), sample.unusual, 1 if plain else _orientation(sample)
            kinds.setdefault(kind, (info, sample))
        for number, ((*_, orientation), (info, sample)) in enumerate(kinds.items()):
            results, done = self._load(info, sample, orientation)
            if number == 0:
                self._follow(results, done)

    def _load(self, info: Info, sample: Sample, orientation: int) -> tuple[Info, int]:
        """Run the steps that load ``sample`` with made-up labels. Also returns their number."""
        shape = sample.height, sample.width
        values = np.array([*range(self.count), IGNORE], np.uint8)
        mask = np.resize(values, shape[0] * shape[1]).reshape(shape)
        region = np.tri(*shape, shape[1] // 2, dtype=bool)
        results = copy.deepcopy(info)
        if self.semantic or self.folder in Path(info.get("seg_map_path") or "").parents:
            (path := self.folder / "probe.png").write_bytes(png_bytes(mask))
            results["seg_map_path"] = str(path)
        if not self.semantic:
            rle, box = Instance.of(region).to_rle(shape), [0, 0, *shape[::-1]]
            results["instances"] = [dict(bbox=box, bbox_label=0, ignore_flag=0, mask=rle)]

        wanted, done = "gt_seg_map" if self.semantic else "gt_masks", 0
        while not ("img" in results and wanted in results):
            if done == len(self.steps) or "data_samples" in results:
                step = "`LoadAnnotations`" + ("" if self.semantic else " with `with_mask=True`")
                raise InputError(
                    f"{self.name} does not load both the image and its mask. Begin it with "
                    f"`LoadImageFromFile` and {step}."
                )
            try:
                results, done = self.steps[done](results) or {}, done + 1
            except Exception as error:  # a transform is the user's code
                raise InputError(
                    f"In {self.name}, {type(self.steps[done]).__name__} fails on {sample.path}: "
                    f"{error!r}. Correct that step, or put `LoadAnnotations` before it."
                ) from error

        if orientation > 1 and _is_unturned(results["img"], sample):
            raise InputError(
                f"{self.name} does not turn {sample.path} upright as its EXIF tag asks, and its "
                'mask is upright. Give `LoadImageFromFile` `color_type="color"` and '
                '`imdecode_backend="cv2"`.'
            )
        # A random step may have done nothing this time, so its name counts too.
        moves = any(_MOVES_PIXELS.search(type(step).__name__) for step in self.steps[:done])
        if moves or results["img"].shape[:2] != shape:
            raise InputError(
                f"{self.name} moves the pixels of {sample.path} before it loads the mask, so the "
                "two would not match. Put `LoadAnnotations` straight after `LoadImageFromFile`."
            )
        if self.semantic:
            if self.reduces:
                mask = np.where((mask == 0) | (mask == IGNORE), IGNORE, mask - 1)
            same = np.array_equal(results[wanted], mask)
        else:
            same = np.array_equal(results[wanted].to_ndarray(), region[None])
            same = same and not np.any(results.get("gt_ignore_flags", False))
        if not same:
            raise InputError(
                f"In {self.name}, {type(self.steps[done - 1]).__name__} does not give the masks "
                "as they are stored. Use the stock `LoadAnnotations`, without `reduce_zero_label`."
            )
        return results, done

    def _follow(self, loaded: Info, done: int) -> None:
        """A sample that is all of one class must still show that class after the last step."""
        count = self.count if self.semantic and not self.reduces else self.count - 1
        for label in np.unique(np.linspace(0, count - 1, _MOST_CLASSES).round()).astype(int):
            try:
                arrives = any(label in self._run(loaded, done, label) for _ in range(_TRIES))
            except Exception as error:  # it may need more than a made-up sample has
                message = f"{self.name} could not be tried to its end: {error!r}"
                MMLogger.get_current_instance().warning(message)
                return
            if not arrives:
                names = ", ".join(type(step).__name__ for step in self.steps[done:])
                raise InputError(
                    f"Masks of class {label} go into {self.name}, but do not come out of it. "
                    f"Remove the step that drops or renumbers them, among: {names}."
                )

    def _run(self, loaded: Info, done: int, label: int) -> set[int]:
        """The labels that come out."""
        results = copy.deepcopy(loaded)
        results["gt_seg_map" if self.semantic else "gt_bboxes_labels"][...] = label
        for index, step in enumerate(self.steps[done:], done):
            if index == max(done, self.inner):
                other = copy.deepcopy(results)
            choose = getattr(step, "get_indices", None) or getattr(step, "get_indexes", None)
            if choose and index >= self.inner:  # as MultiImageMixDataset does
                chosen = np.atleast_1d(choose(self.dataset))
                results["mix_results"] = [copy.deepcopy(other) for _ in chosen]
            if (results := step(results)) is None:
                return set()
            results.pop("mix_results", None)
        if "data_samples" not in results:
            return set(np.unique(results["gt_seg_map" if self.semantic else "gt_bboxes_labels"]))
        sample = results["data_samples"]
        if self.semantic:
            return set(sample.gt_sem_seg.data.unique().tolist() if "gt_sem_seg" in sample else [])
        found = sample.gt_instances
        return set(found.labels.tolist()) if "masks" in found and found.masks.areas.any() else set()
