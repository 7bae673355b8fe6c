"""The masks that ``--val`` names: of images in the output folder, or else of other images."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...data.annotations.dataset import inspect_dataset
from ...data.images.ids import image_ids
from ...data.images.probing import probe_images
from ...data.images.reading import ImageInfo
from ...data.masks.discovery import MaskFile
from ...data.names import IMAGE_SUFFIXES
from ...evaluation.scores import score_output
from ...evaluation.truth import Truth
from ...structures import IGNORE, Box, Instance, Sample
from ...utils.console import say, warn
from ...utils.errors import InputError
from .examples import Example, Masks, Shape, whole


class HumanMasks:
    """Reads ``path``, in any form that ``a2gnn eval`` takes.

    Attributes:
        covered: The examples that it has masks for.
        is_apart: It has none for the folder's images, and ``covered`` are images of its own.
    """

    def __init__(
        self, path: Path, out: Path, classes: Sequence[str], examples: Sequence[Example]
    ) -> None:
        photos = {example.id: example.path for example in examples}
        self._truth, self._count = Truth(path, classes, photos.values()), len(classes)
        self._files = self._truth.files_for(photos)
        self.is_apart = not self._files
        if self.is_apart:
            self.covered = self._other_images(photos)
            return
        self.covered = [example for example in examples if example.id in self._files]
        figures = score_output(out, path)  # it also refuses masks whose classes are mixed up
        say(f"The labels score {figures['miou']['final']:.1f} mIoU against {self._truth.path}.")

    def attach(self, examples: Sequence[Example], needs_objects: bool) -> None:
        """Give each of ``examples`` that it covers its ``truth``."""
        found, truth = False, self._truth
        for example in examples:
            if file := self._files.get(example.id):
                example.truth = masks = self._masks(file, example)
                if self.is_apart:
                    example.labels = masks
                if needs_objects:
                    found = found or any(not shape.ignored for shape in masks.shapes)
                else:
                    found = found or not np.isin(masks.read_labels(), (0, IGNORE)).all()
        if unknown := truth.classes[self._count :]:
            warn(f"{truth.path} has classes that the labels lack, which are not scored: {unknown}")
        if not found:
            kind = "a mask for each object, such as COCO's" if needs_objects else "the same classes"
            raise InputError(
                f"--val: {truth.path} shows no object of the labels' classes in the held-out "
                f"images. Name masks with {kind}."
            )

    def _masks(self, file: MaskFile, example: Example) -> Masks:
        size = example.info.height, example.info.width
        sample = Sample(example.id, example.path, size[1], size[0])
        sample.boxes = [shape.box for shape in example.labels.shapes if not shape.ignored]
        sample.tags = {box.label for box in sample.boxes} or set(range(1, self._count))
        true = self._truth.read(file, sample)
        shapes = [
            Shape(Box(each.label, each.region.bbox), each.region.to_rle(size), bool(each.bbox))
            for each in true.objects + true.unmasked
            if each.label < self._count
        ]
        if not file.legend:  # a label map's void is a rim round each object, and no crowd
            crowds = list(Instance.of(true.labels == IGNORE).pieces())
            for label in {shape.box.label for shape in shapes}:
                shapes += [Shape(Box(label, c.bbox), c.to_rle(size), True) for c in crowds]

        def read_labels() -> np.ndarray:
            labels = self._truth.read(file, sample).labels
            return np.where(labels < self._count, labels, np.uint8(IGNORE))

        return Masks(shapes, read_labels)

    def _other_images(self, photos: dict[str, Path]) -> list[Example]:
        """They may lie where the masks' own files say, or beside the folder's photos."""
        truth, paths = self._truth, []
        if not any(file.legend for file in truth.reader.files):
            with suppress(InputError):
                paths = [sample.path for sample in inspect_dataset(truth.path).samples]
        if not paths:
            beside = (path for f in {p.parent for p in photos.values()} for path in f.iterdir())
            others = set(beside) - set(photos.values())
            paths = [path for path in others if path.suffix.lower() in IMAGE_SUFFIXES]
        named = {name: path for path, name in image_ids(paths).items()}
        self._files = truth.files_for(named)
        if not self._files:
            raise InputError(
                f"--val: {truth.path} has a mask for none of the labelled images, and its own "
                "images were not found. Put them beside it, or beside the labelled ones."
            )
        unread = Masks([], lambda: np.zeros((0, 0), np.uint8))  # `attach` replaces it
        examples, paths = [], [named[name] for name in self._files]
        for name, path, info in zip(self._files, paths, probe_images(paths), strict=True):
            if not isinstance(info, ImageInfo):
                raise InputError(f"--val: {path}: {info}")
            examples.append(Example(name, path, info, whole(info), "val", unread))
        return examples
