"""Finding the images to predict on, and giving each an id of its own."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...data.images.ids import JOINER, image_ids
from ...data.images.reading import ImageInfo, probe_image
from ...data.names import IMAGE_SUFFIXES, fold
from ...utils.console import progress, warn
from ...utils.errors import InputError, Unreadable
from ...utils.files import digest

_LONGEST_ID = 250  # bytes: a file name has 255, with its suffix


@dataclass
class Photo:
    id: str
    path: Path
    info: ImageInfo

    @property
    def shape(self) -> tuple[int, int]:
        return self.info.height, self.info.width


def _files_below(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Without hidden files, and without the folders in ``seen``, which links may lead back to."""
    if (real := folder.resolve()) in seen:
        return
    seen.add(real)
    for path in sorted(folder.iterdir()):
        if not path.name.startswith((".", "__MACOSX")):
            yield from _files_below(path, seen) if path.is_dir() else [path]


def _listed(inputs: Sequence[str | Path], out: Path) -> list[Path]:
    """Each image once, however often it is named."""
    paths = []
    for given in (Path(name).expanduser() for name in inputs):
        if given.is_file():
            paths.append(given)
        elif given.is_dir():
            # Earlier predictions may lie inside a folder of photos.
            files = list(_files_below(given, {(out / n).resolve() for n in ("masks", "overlays")}))
            others = [path for path in files if path.suffix.lower() not in IMAGE_SUFFIXES]
            if len(others) == len(files):
                raise InputError(f"{given} holds no image. We read {', '.join(IMAGE_SUFFIXES)}.")
            if kinds := sorted({path.suffix or path.name for path in others}):
                warn(f"{given}: left out {len(others)} files of other kinds: {', '.join(kinds)}")
            paths += [path for path in files if path.suffix.lower() in IMAGE_SUFFIXES]
        else:
            raise InputError(f"{given} does not exist. Name image files, or folders of them.")
    return list(dict.fromkeys(Path(os.path.abspath(path)) for path in paths))


def unique_ids(paths: Sequence[Path]) -> list[str]:
    """The ids that labelling gives, with a digest where one is too long or differs only in case."""
    ids = image_ids(paths)
    uses = Counter(map(fold, ids.values()))
    for path, name in ids.items():
        if uses[fold(name)] > 1 or len(os.fsencode(name)) > _LONGEST_ID:
            ids[path] = digest(os.fsencode(path))[:12] + JOINER + path.stem[:50]
    return [ids[path] for path in paths]


def find_photos(inputs: Sequence[str | Path], out: Path, skip_bad: bool) -> list[Photo]:
    """The images that ``inputs`` name or hold, each checked for damage."""
    paths, photos, faults = _listed(inputs, out), [], []
    with progress("Checking images", len(paths), delay=2) as bar:
        for image_id, path in zip(unique_ids(paths), paths, strict=True):
            try:
                photos.append(Photo(image_id, path, probe_image(path)))
            except Unreadable as fault:
                faults.append(f"{path}: {fault}")
            bar.update()
    if faults and not photos:
        raise InputError("\n".join(faults))
    if faults and not skip_bad:
        raise InputError("\n".join([*faults, "Or pass --skip-bad, to go on without them."]))
    for message in faults:
        warn(f"left out {message}")
    if renamed := [photo for photo in photos if photo.id != photo.path.stem]:
        warn(
            f"{len(renamed)} images share a stem, and have longer ids: {renamed[0].path} is "
            f"{renamed[0].id}. images.json lists them all."
        )
    return photos
