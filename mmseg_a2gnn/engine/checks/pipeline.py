"""Sending known labels through the user's pipeline, to see whether they come out the same."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from ...data.images.reading import probe_image, read_image
from ...output.mask_files import png_bytes
from ...structures import IGNORE, Instance, Sample
from ...utils.errors import InputError
from ..dataset_adapter import Info, LabelledDataset
from ..dataset_tree import setting, type_name
from ..loading import is_our_loader
from . import log_warning

_ORIENTATION = 274
_MOST_CLASSES = 32
_MOVES_PIXELS = re.compile("Flip|Resize|Crop|Rot|Pad|Affine|Shear|Translate")
_TRIES = 10  # augmentations are random, and may crop everything away


def _exif_turn(sample: Sample) -> tuple[int, ...]:
    """How Pillow reads the image's orientation, and how labelling does. Empty if it has none."""
    try:
        with Image.open(sample.path) as image:
            orientation = int(image.getexif().get(_ORIENTATION, 1))
    except (OSError, ValueError, TypeError):
        return ()
    if orientation == 1:
        return ()
    info = probe_image(sample.path)
    return orientation, info.orientation, info.exif_unapplied


def _normalised_grey(image: np.ndarray) -> np.ndarray:
    values = np.atleast_3d(image)[..., :3].mean(2, dtype=np.float32)
    return (values - values.mean()) / (values.std() + 1e-6)


def _is_not_upright(loaded: np.ndarray, sample: Sample) -> bool:
    """Whether ``loaded`` is nearer to a mirrored or turned image than to the upright one."""
    theirs, ours = _normalised_grey(loaded), _normalised_grey(read_image(sample.path))
    turns = [np.rot90(side, k) for side in (ours, ours[::-1]) for k in range(4)]
    errors = [np.abs(theirs - turn).mean() for turn in turns if turn.shape == theirs.shape]
    return theirs.shape != ours.shape or min(errors) < errors[0]


def _reduced(mask: np.ndarray) -> np.ndarray:
    """As ``reduce_zero_label`` makes it."""
    return np.where((mask == 0) | (mask == IGNORE), IGNORE, mask - 1)


class PipelineCheck:
    """Checks one data set's pipeline, with those of its wrappers, on made-up labels."""

    def __init__(self, loaded: LabelledDataset) -> None:
        leaf, dataset = loaded.leaf, loaded.dataset
        self.dataset, self.semantic, self.listed = dataset, loaded.semantic, loaded.listed
        self.count, self.folder = len(loaded.labels.classes), loaded.labels.folder
        self.name = f"`{leaf.key}.pipeline`"
        # Some transforms keep what they have seen, to mix it into later samples.
        pipeline = copy.deepcopy(dataset.pipeline)
        self.steps = list(getattr(pipeline, "transforms", [pipeline]))
        self.inner = len(self.steps)
        self.steps += leaf.wrapper_transforms()
        self.reduces = self.semantic and getattr(dataset, "reduce_zero_label", False)

    def run(self, infos: Sequence[Info]) -> None:
        """Load the smallest image of each file type, and run all steps on the very smallest."""
        readers = [(setting(s, "imdecode_backend"), setting(s, "color_type")) for s in self.steps]
        # These read as labelling does, so EXIF needs no check.
        plain = ("cv2", "color") in readers[:1] or any(map(is_our_loader, self.steps))
        kinds: dict[tuple[str, bool, tuple[int, ...]], tuple[Info, Sample]] = {}
        pairs = [(info, self.listed[info["img_path"]]) for info in infos]
        for info, sample in sorted(pairs, key=lambda pair: pair[1].width * pair[1].height):
            kind = sample.path.suffix.lower(), sample.unusual, () if plain else _exif_turn(sample)
            kinds.setdefault(kind, (info, sample))
        for number, ((*_, turn), (info, sample)) in enumerate(kinds.items()):
            results, done = self._load(info, sample, bool(turn))
            if number == 0:
                self._check_labels_survive(results, done)

    def _load(self, info: Info, sample: Sample, has_turn: bool) -> tuple[Info, int]:
        """Run the steps that load ``sample`` with made-up labels. Also returns their number."""
        shape = sample.height, sample.width
        values = np.array([*range(self.count), IGNORE], np.uint8)
        mask = np.resize(values, shape[0] * shape[1]).reshape(shape)
        region = np.tri(*shape, shape[1] // 2, dtype=bool)
        results, path = copy.deepcopy(info), self.folder / "probe.png"
        if self.semantic or self.folder in Path(info.get("seg_map_path") or "").parents:
            path.write_bytes(png_bytes(mask))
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
                    f"In {self.name}, {type_name(self.steps[done])} fails on {sample.path}: "
                    f"{error!r}. Correct that step, or put `LoadAnnotations` before it."
                ) from error

        if has_turn and _is_not_upright(results["img"], sample):
            raise InputError(
                f"{self.name} reads the EXIF rotation of {sample.path} otherwise than labelling, "
                'so its mask would not fit. Give `LoadImageFromFile` `color_type="color"` and '
                '`imdecode_backend="cv2"`.'
            )
        # A random step may have done nothing this time, so its name counts too.
        moves = any(_MOVES_PIXELS.search(type_name(step)) for step in self.steps[:done])
        if moves or results["img"].shape[:2] != shape:
            raise InputError(
                f"{self.name} moves the pixels of {sample.path} before it loads the mask, so the "
                "two would not match. Put `LoadAnnotations` straight after `LoadImageFromFile`."
            )
        if self.semantic:
            same = np.array_equal(results[wanted], _reduced(mask) if self.reduces else mask)
        else:
            same = np.array_equal(results[wanted].to_ndarray(), region[None])
            same = same and not np.any(results.get("gt_ignore_flags", False))
        if not same:
            raise InputError(
                f"In {self.name}, {type_name(self.steps[done - 1])} does not give the masks "
                "as they are stored. Use the stock `LoadAnnotations`, without `reduce_zero_label`."
            )
        if not self.semantic:
            self._check_seg_map(results, done, path, mask)
        return results, done

    def _check_seg_map(self, results: Info, done: int, path: Path, mask: np.ndarray) -> None:
        """A detector's pipeline may load the semantic mask too, with ``with_seg=True``."""
        step = self.steps[done - 1]
        if results.get("seg_map_path") != str(path) or "gt_seg_map" not in results:
            return
        reduces = setting(step, "reduce_zero_label")
        if not np.array_equal(results["gt_seg_map"], _reduced(mask) if reduces else mask):
            raise InputError(
                f"In {self.name}, {type_name(step)} does not read the semantic masks as class "
                'indices. They are palette PNGs, so give it `imdecode_backend="pillow"`.'
            )

    def _check_labels_survive(self, loaded: Info, done: int) -> None:
        """A sample that is all of one class must still show that class after the last step."""
        count = self.count if self.semantic and not self.reduces else self.count - 1
        for label in np.unique(np.linspace(0, count - 1, _MOST_CLASSES).round()).astype(int):
            try:
                arrives = any(label in self._outcome(loaded, done, label) for _ in range(_TRIES))
            except Exception as error:  # it may need more than a made-up sample has
                log_warning(f"{self.name} could not be tried to its end: {error!r}")
                return
            if not arrives:
                names = ", ".join(map(type_name, self.steps[done:]))
                raise InputError(
                    f"Masks of class {label} go into {self.name}, but do not come out of it. "
                    f"Remove the step that drops or renumbers them, among: {names}."
                )

    def _outcome(self, loaded: Info, done: int, label: int) -> set[int]:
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
