"""Human masks to score against. Only scoring imports this."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..data.annotations.discovery.image_index import KnownImages, closest, of_another_split
from ..data.annotations.records import Record
from ..data.annotations.validation.problems import describe
from ..data.masks.discovery import MaskFile
from ..data.masks.drawn import DrawnMask
from ..data.masks.legends import LEGEND_FILES
from ..data.masks.painting import painted
from ..data.masks.reader import MaskReader
from ..data.names import image_stem, path_parts
from ..structures import Sample
from ..structures.instances import union
from ..utils.errors import InputError, Unreadable


@dataclass
class TrueMasks:
    """One image's. Labels are indices into ``Truth.classes``.

    Attributes:
        labels: ``(H, W)`` uint8. Crowds, and objects that have only a box, are ``IGNORE``.
        objects: Empty if the file does not tell them apart.
        unmasked: The objects that have only a box.
    """

    labels: np.ndarray
    objects: list[DrawnMask]
    unmasked: list[DrawnMask]


class Truth:
    """The masks in ``path``. Its ``classes`` start with those given, and grow as it is read."""

    def __init__(
        self,
        path: Path,
        classes: Sequence[str],
        photos: Iterable[Path] = (),
        encoding: str | None = None,
    ) -> None:
        self.path = path = path.expanduser().absolute()
        self.reader = reader = MaskReader([path], classes, photos, encoding, more_classes=True)
        self.classes = reader.classes
        errors = [problem for problem in reader.found.problems if problem.severity == "error"]
        # Beside label maps, a stray file may be unreadable, but their list of classes may not.
        has_maps = any(file.legend for file in reader.files)
        if errors := [
            e for e in errors if not has_maps or Path(e.file).name.lower() in LEGEND_FILES
        ]:
            raise InputError(f"The human masks have errors.\n{describe(errors)}")
        if path.is_file() and not any(file.has_masks for file in reader.files):
            raise InputError(
                f"{path} has no `segmentation`, crowds aside. Name a file with human masks."
            )

    def files_for(self, images: Mapping[str, Path]) -> dict[str, MaskFile]:
        """By id, for those of ``images`` that it has. It may have others, of the same names too."""
        known, options = KnownImages(images), dict[str, list[MaskFile]]()
        try:
            for file in self.reader.files:
                image, folders = known.id_of(file.record), path_parts(file.record.names[0])[:-1]
                # An image with boxes alone has not been drawn, and one with nothing is empty.
                is_drawn = file.has_masks or all(shape.crowd for shape in file.record.shapes)
                if image and is_drawn and not of_another_split(images[image], folders):
                    options.setdefault(image, []).append(file)
            return {i: _nearest(options[i], images[i], i) for i in images if i in options}
        except Unreadable as fault:
            raise InputError(
                f"{self.path}: images share a stem, and it is not clear whose mask is whose. Name "
                "the masks after the ids in OUT/masks, or keep them in folders named as the "
                f"images' are. {fault}"
            ) from fault

    def read(self, file: MaskFile, sample: Sample) -> TrueMasks:
        try:
            masks = self.reader.read(file, sample)
        except Unreadable as fault:
            raise InputError(f"{file.record.source}: {fault}") from fault
        objects, labels = masks.objects, masks.labels
        if labels is None:
            void = union([masks.void, *(shape.region for shape in masks.boxes)])
            labels = painted(
                ((s.label, s.region) for s in objects), void, (sample.height, sample.width)
            )
        return TrueMasks(labels, objects, masks.boxes)


def _nearest(files: list[MaskFile], image: Path, image_id: str) -> MaskFile:
    """The one that fits ``image`` best. Raises ``Unreadable`` if two do."""
    if len(files) > 1 and image_id != image.stem:
        files = [file for file in files if image_stem(file.record.names[0]) == image_id] or files
    paths = [Path(*path_parts(file.record.names[0])) for file in files]
    if len(set(paths)) < len(paths):  # several files give the bare name
        paths = [file.record.source / path for file, path in zip(files, paths, strict=True)]
    return files[paths.index(closest(paths, str(image), Record(image, [])))]
