"""``report/index.html``: one file that holds its data, style and script."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...utils.constants import PALETTE
from ...utils.files import write_atomic
from ..records import Entry, Manifest


def _summary(entry: Entry) -> dict[str, Any]:
    boxes = [
        [box["label"], instance["score"], *(round(value, 1) for value in box["bbox"])]
        for box, instance in zip(entry["boxes"], entry["instances"], strict=False)
    ]
    keys = "id", "width", "height", "score", "corrected", "labels", "pixels"
    return dict({key: entry.get(key) for key in keys}, boxes=boxes, drawn=entry.get("drawn"))


def write_report(path: Path, manifest: Manifest, entries: Iterable[Entry]) -> None:
    data = dict(
        classes=manifest["classes"],
        colours=[f"#{bytes(rgb).hex()}" for rgb in PALETTE[: len(manifest["classes"])]],
        stages=["seeds", "propagation"] if manifest["recipe"]["propagation"] else ["seeds"],
        problems=manifest["problems"],
        notices=manifest.get("notices", []),
        images=sorted(map(_summary, entries), key=lambda image: (image["score"], image["id"])),
    )
    # With "<" escaped, no name can end the script element that holds the data.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    page, style, script = (
        Path(__file__).with_name(f"page.{suffix}").read_text("utf-8")
        for suffix in ("html", "css", "js")
    )
    page = page.replace("/*STYLE*/", style).replace("/*SCRIPT*/", script)
    write_atomic(path, page.replace("/*DATA*/", text))
