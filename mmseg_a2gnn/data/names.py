"""What the names of files and folders tell, in any letter case."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

_COMMON_SUFFIXES = (
    ".jpg", ".jpeg", ".jfif", ".png", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm",
)  # fmt: skip
#: Pillow's raster formats, and last some that it cannot open, so that they are reported.
IMAGE_SUFFIXES = (
    *_COMMON_SUFFIXES, ".jpe", ".mpo", ".apng", ".dib", ".avif", ".gif", ".jp2", ".j2k", ".j2c",
    ".jpc", ".jpf", ".jpx", ".pbm", ".pnm", ".pfm", ".tga", ".pcx", ".psd", ".qoi", ".sgi", ".ras",
    ".dds", ".fits", ".heic", ".heif", ".jxl", ".dcm", ".exr", ".dng",
)  # fmt: skip
IMAGE_FOLDERS = ("jpegimages", "images", "imgs", "img", "image_2")
_LABEL_FOLDER = re.compile(r"annotations?|anns?|annots|labels?|labeltxt|label_2|xmls?|jsons?")
_MASK_FOLDER = re.compile(
    r"segmentation(class|object).*|masks?|.+_masks|gt|gtfine|ground_?truth|scribbles?|saliency"
    r"|vis|viz|visuali[sz]ations?|overlays?|thumbnails?"
)
_SPLITS = {
    "train": "train", "training": "train", "val": "val", "valid": "val", "validation": "val",
    "test": "test", "testing": "test",
}  # fmt: skip
_LABEL_SUFFIX = re.compile(
    r"(?<=.)[_. -](mask|seg|segmentation|label|gt|scribble|annotation|point)s?(_\d)?$", re.I
)
_UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}(-|__)(?=.)", re.IGNORECASE)


def fold(text: str) -> str:
    """Equal for names that differ in case, in outer spaces, or in how accents are stored."""
    text = text.strip()
    return text.lower() if text.isascii() else unicodedata.normalize("NFC", text).casefold()


def path_parts(text: str) -> list[str]:
    """Of a path that was written on any system. A file's own name may start with a space."""
    text = (text.rstrip() if is_image_name(text.rstrip()) else text).replace("\\", "/")
    parts = (text.strip() if "/" in text else text).split("/")
    return [part for part in parts if part not in ("", ".")]


def is_image_name(name: str) -> bool:
    return name[name.rfind(".") :].lower() in IMAGE_SUFFIXES


def is_common_image(name: str) -> bool:
    """Of ``a.heic`` and ``a.jpg``, the second was made from the first, in order to be labelled."""
    return name.lower().endswith(_COMMON_SUFFIXES)


def image_stem(file_name: str) -> str:
    """The stem of an image that is named with or without folders and a suffix."""
    name = (path_parts(file_name) or [""])[-1]
    return (name.rpartition(".")[0] or name) if is_image_name(name) else name


def without_upload_prefix(name: str) -> str:
    """Label Studio puts eight hexadecimal digits before the name of each upload."""
    return _UPLOAD_PREFIX.sub("", name)


def without_label_suffix(stem: str) -> str:
    """``a`` for ``a_Labels``, as ilastik names the labels of ``a``, or for ``a_mask``."""
    return _LABEL_SUFFIX.sub("", stem)


def ends_in_word(stem: str, word: str) -> bool:
    return stem.lower().endswith(tuple(mark + word.lower() for mark in "_. -"))


def class_named_by(path: Path, classes: Iterable[str]) -> str | None:
    """The class of ``keg/a.png`` or ``a_keg.png``. A folder ``train`` is taken for a split."""
    folder, stem = fold(path.parent.name), without_label_suffix(path.stem)
    folder = "" if is_split_name(folder) else folder
    named = [name for name in classes if ends_in_word(stem, name) or fold(name) == folder]
    return max(named, key=len, default=None)


def is_label_folder(name: str) -> bool:
    return bool(_LABEL_FOLDER.fullmatch(name.lower()))


def is_mask_folder(name: str) -> bool:
    """Whether its pictures are made from the photos, and must not be taken for them."""
    return bool(_MASK_FOLDER.fullmatch(name.lower()))


def splits_in(names: Iterable[str]) -> set[str]:
    """Which of ``train``, ``val`` and ``test`` these names speak of."""
    words = (word for name in names for word in re.findall("[a-z]+", name.lower()))
    return {_SPLITS[word] for word in words if word in _SPLITS}


def split_key(name: str) -> str:
    """Equal for the spellings of one split, such as ``Valid`` and ``val2017``."""
    return _SPLITS.get(re.sub(r"20\d\d$", "", fold(name)), fold(name))


def is_split_name(name: str) -> bool:
    return split_key(name) in _SPLITS
