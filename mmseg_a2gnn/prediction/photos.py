"""Finding the images to predict on, and giving each an id of its own."""

from __future__ import annotations

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..annotations.images import ImageInfo, probe_image
from ..annotations.names import IMAGE_SUFFIXES
from ..annotations.records import Unreadable
from ..errors import InputError
from ..runtime.console import progress, warn
from ..runtime.files import digest

_LONGEST_ID = 250  # bytes: a file name has 255, with its suffix


@dataclass
class Photo:
    id: str
    path: Path
    info: ImageInfo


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


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()  # as some disks compare names


def unique_ids(paths: Sequence[Path]) -> list[str]:
    """The stems of distinct paths. A shared one gains its folder, its suffix, or else a digest."""

    def choices(path: Path) -> list[str]:
        stem, folder, suffix = path.stem, path.parent.name, path.suffix[1:]
        longer = f"{folder}_{stem}", f"{stem}_{suffix}", f"{folder}_{stem}_{suffix}"
        last = f"{stem[:50]}_{digest(os.fsencode(path))[:12]}"
        return [n if len(os.fsencode(n)) <= _LONGEST_ID else last for n in (stem, *longer)] + [last]

    waiting = {path: choices(path) for path in paths}
    ids: dict[Path, str] = {}
    while waiting:
        names = {path: rest.pop(0) for path, rest in waiting.items()}
        uses = Counter(map(_folded, [*ids.values(), *names.values()]))
        ids |= {p: name for p, name in names.items() if uses[_folded(name)] == 1 or not waiting[p]}
        waiting = {path: rest for path, rest in waiting.items() if path not in ids}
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
