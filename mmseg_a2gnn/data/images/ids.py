"""Images' ids. An id is the file's stem, made longer only where images share one."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from ...utils.files import fingerprint
from ..names import fold

JOINER = "__"
_LONGEST_PREFIX = 80  # in bytes, so that an id still makes a file name


def image_ids(paths: Collection[Path]) -> dict[Path, str]:
    """``train/images/1.jpg`` and ``val/images/1.jpg`` become ``train__1`` and ``val__1``."""
    groups: dict[str, list[Path]] = {}
    for path in sorted(paths):
        groups.setdefault(path.stem, []).append(path)
    ids = {group[0]: stem for stem, group in groups.items() if len(group) == 1}
    taken = set(map(fold, groups))
    for stem, group in groups.items():
        if len(group) == 1:
            continue
        shared = set.intersection(*(set(path.parent.parts) for path in group))
        start = len(Path(os.path.commonpath([path.parent for path in group])).parts)
        folders = [path.parent for path in group]
        crowded = len(set(folders)) < len(folders)
        for path in group:
            own = path.parent.parts[start:]
            prefix = JOINER.join([part for part in own if part not in shared] or own)
            mark = fingerprint(own, path.name)[:8]
            prefix = prefix if len(os.fsencode(prefix)) <= _LONGEST_PREFIX else mark
            suffix = path.suffix[1:] if crowded and folders.count(path.parent) > 1 else ""
            prefix = prefix or ("" if suffix else path.parent.name)
            longer = JOINER.join(filter(None, [prefix, stem, suffix]))
            while fold(longer) in taken:
                longer = mark + JOINER + longer
            ids[path] = longer
            taken.add(fold(longer))
    return ids
