"""Putting a photo into an export, in a form that every tool shows as labelling saw it."""

from __future__ import annotations

import io
import os
import shutil
from contextlib import suppress
from pathlib import Path

from PIL import Image, ImageChops, ImageStat

from ..data.images.decoding import opened
from ..data.images.reading import probe_image, read_image
from ..output.folder import OutputFolder, preview_of
from ..output.records import Entry
from ..utils.errors import InputError, Unreadable

_ORIENTATION = 274
_SUFFIXES = {
    "JPEG": (".jpg", ".jpeg"),
    "PNG": (".png",),
    "BMP": (".bmp",),
    "TIFF": (".tif", ".tiff"),
}


def place_photo(
    out: OutputFolder, stretch: str, entry: Entry, folder: Path, link: bool
) -> tuple[str, str]:
    """Returns its name in ``folder``, and ``linked``, ``copied`` or ``converted``."""
    source = Path(entry["path"])
    try:
        info = probe_image(source)
    except Unreadable as fault:
        raise InputError(f"{source}: {fault}") from fault
    if (info.width, info.height) != (entry["width"], entry["height"]) or (
        info.digest != entry["photo"]
        if "photo" in entry
        else _is_unlike_preview(out, stretch, entry)
    ):
        raise InputError(f"{source} has changed since it was labelled. Run `a2gnn label` again.")
    folder.mkdir(parents=True, exist_ok=True)
    data = source.read_bytes()
    is_jpeg = data.startswith(b"\xff\xd8")
    if info.unusual or not _is_plain(data, source.suffix.lower()):
        target = folder / (entry["id"] + (".jpg" if is_jpeg else ".png"))
        options = dict(quality=95, subsampling=0) if is_jpeg else dict(compress_level=3)
        Image.fromarray(read_image(source, stretch)).save(target, None, **options)
        return target.name, "converted"
    target = folder / (entry["id"] + source.suffix)
    # Ultralytics writes over a JPEG that has bytes after its end, and would do so through a link.
    if link and (not is_jpeg or data.endswith(b"\xff\xd9")):
        for make_link in os.link, os.symlink:
            with suppress(OSError):
                make_link(source.resolve(), target)
                return target.name, "linked"
    shutil.copyfile(source, target)
    return target.name, "copied"


def _is_unlike_preview(out: OutputFolder, stretch: str, entry: Entry) -> bool:
    """For an entry that has no digest of its photo: the report's small copy shows what it was."""
    if not (path := out.preview_paths(entry["id"])[0]).exists():
        return False
    # The same JPEG encoder makes the same errors in both.
    Image.fromarray(preview_of(read_image(Path(entry["path"]), stretch))).save(
        now := io.BytesIO(), "JPEG"
    )
    with Image.open(now) as ours, Image.open(path) as stored:
        return (
            ours.size != stored.size
            or max(ImageStat.Stat(ImageChops.difference(ours, stored)).rms) > 3
        )


def _is_plain(data: bytes, suffix: str) -> bool:
    """Tools differ on whether they apply a rotation, and on what they make of rarer forms."""
    with suppress(Unreadable), opened(data) as image:
        kind = "JPEG" if image.format == "MPO" else str(image.format)
        modes = ("RGB",) if kind == "TIFF" else ("RGB", "RGBA", "L", "P")
        return (
            suffix in _SUFFIXES.get(kind, ())
            and image.mode in modes
            and (kind == "JPEG" or getattr(image, "n_frames", 1) == 1)
            and image.getexif().get(_ORIENTATION) not in range(2, 9)
        )
    return False
