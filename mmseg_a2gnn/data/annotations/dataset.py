"""A data set in any format, in three steps: find the files, read their formats, validate."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...structures import IGNORE, InputOptions, WeakDataset
from ...utils.errors import InputError
from ...utils.files import absolute
from ..classes import BACKGROUND, class_key, given_classes
from ..text import check_encoding
from .discovery.files import find_files
from .formats.reading import read_files
from .formats.source import Context
from .validation.problems import describe, errors_of
from .validation.validate import validate

if TYPE_CHECKING:
    from ...utils.dist import Team

SUPERVISIONS = ("box", "scribble", "point", "tag")
_PLAIN = InputOptions()


def read_dataset(
    data: str | Path,
    options: InputOptions = _PLAIN,
    supervision: str = "box",
    team: Team | None = None,
) -> WeakDataset:
    """``inspect_dataset``, but errors stop it, unless ``skip_bad`` lets their images go."""
    dataset = inspect_dataset(data, options, supervision, team, remember=True)
    errors = errors_of(dataset.problems)
    if not dataset.samples:
        raise InputError(f"No image can be labelled.\n{describe(dataset.problems)}".strip())
    if errors and not options.skip_bad:
        advice = "Fix these, or pass --skip-bad to leave their images out."
        raise InputError(f"The input has errors.\n{describe(errors)}\n{advice}")
    return dataset


def inspect_dataset(
    data: str | Path,
    options: InputOptions = _PLAIN,
    supervision: str = "box",
    team: Team | None = None,
    remember: bool = False,
) -> WeakDataset:
    """The images that can be labelled, and every problem.

    For ``team`` and ``remember``, see ``probe_images``.
    """
    _check_options(options, supervision)
    weak = [options.weak] if isinstance(options.weak, str | Path) else options.weak or []
    names = given_classes(options.classes, options.encoding) if options.classes else []
    objects = [name for name in names if class_key(name) != BACKGROUND]
    context = Context(
        absolute(data),
        "box" if weak else supervision,
        objects if options.classes else None,
        str(options.split) if options.split else None,
        options.encoding,
        images=absolute(options.images) if options.images else None,
        lists_background=names != objects,
    )
    export = read_files(find_files(context))
    context = replace(export.context, supervision=supervision, split=None)
    external = [read_files(find_files(replace(context, data=absolute(path)))) for path in weak]
    return validate(export, external, options, team, remember)


def _check_options(options: InputOptions, supervision: str) -> None:
    if supervision not in SUPERVISIONS:
        raise InputError(f"supervision is {supervision!r}. Choose from {', '.join(SUPERVISIONS)}.")
    if options.saliency and supervision != "tag":
        raise InputError("--saliency sharpens tags. Add --supervision tag, or leave it out.")
    for option, folder in ("--images", options.images), ("--saliency", options.saliency):
        if folder and not absolute(folder).is_dir():
            raise InputError(f"{option}: {folder} is not a folder. Check the path.")
    if not re.fullmatch(r"none|\d{1,5}", str(options.background).lower()):
        raise InputError(f"--background is {options.background!r}. Give a whole number, or none.")
    if options.unlabelled not in (None, 0, IGNORE):
        raise InputError(f"--unlabelled is {options.unlabelled!r}. Give 0 or {IGNORE}.")
    if supervision == "box" and (options.background, options.unlabelled) != (None, None):
        raise InputError("--background and --unlabelled are not for boxes. Add --supervision.")
    check_encoding(options.encoding)
