"""Which human mask belongs to which image, also where images share a stem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

from ..data.annotations.discovery.image_index import KnownImages, closest, of_another_split
from ..data.annotations.records import Record
from ..data.names import image_stem, path_parts
from ..utils.errors import InputError, Unreadable


def pair_up(images: Mapping[str, Path], names: Iterable[str], truth: Path) -> dict[str, str]:
    """For each id of ``images`` that has a human mask, the name by which ``truth`` knows it."""
    known, options = KnownImages(images), dict[str, list[str]]()
    try:
        for name in names:
            image = known.id_of(Record(truth, [name]))
            if image and not of_another_split(images[image], path_parts(name)[:-1]):
                options.setdefault(image, []).append(name)
        return {i: nearest(options[i], images[i], i) for i in images if i in options}
    except Unreadable as fault:
        raise InputError(
            f"{truth}: images share a stem, and it is not clear whose mask is whose. Name the "
            f"masks after the ids in OUT/masks, or keep them in folders named as the images' are. "
            f"{fault}"
        ) from fault


def nearest(names: list[str], image: Path, image_id: str = "") -> str:
    """The one of ``names`` that fits ``image`` best. Raises ``Unreadable`` if two do."""
    if len(names) > 1 and image_id != image.stem:
        names = [name for name in names if image_stem(name) == image_id] or names
    paths = {Path(*path_parts(name)): name for name in names}
    return paths[closest(list(paths), str(image), Record(image, []))]
