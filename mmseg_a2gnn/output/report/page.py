"""``report/index.html``: one file that holds its data, style and script."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path

from ...utils.constants import PALETTE
from ...utils.files import write_atomic
from ..records import Entry, Manifest, entry_objects
from ..states import image_state, is_marked_whole


def report_row(entry: Entry) -> tuple[float, str, str]:
    """The image's score and id, by which the report sorts, and its data there as JSON."""
    boxes = [
        [box["label"], mask["score"], *(round(value, 1) for value in box["bbox"])]
        for box, mask in entry_objects(entry)
        if mask.get("state") != "rejected"
    ]
    row = {key: entry.get(key) for key in ("id", "width", "height", "score", "pixels", "drawn")}
    row["labels"] = sorted({*entry["labels"], *(label for label, *_ in boxes)})
    row["corrected"] = entry["corrected"] and (
        is_marked_whole(entry) or image_state(entry) != "model"
    )
    return entry["score"], entry["id"], json.dumps(dict(row, boxes=boxes), separators=(",", ":"))


def write_report(path: Path, manifest: Manifest, entries: Iterable[Entry]) -> None:
    write_report_rows(path, manifest, map(report_row, entries))


def write_report_rows(
    path: Path, manifest: Manifest, rows: Iterable[tuple[float, str, str]]
) -> None:
    data = dict(
        classes=manifest["classes"],
        colours=[f"#{bytes(rgb).hex()}" for rgb in PALETTE[: len(manifest["classes"])]],
        stages=["seeds", "propagation"] if manifest["recipe"]["propagation"] else ["seeds"],
        problems=manifest["problems"],
        notices=manifest.get("notices", []),
    )
    images = ",".join(row for *_, row in sorted(rows))
    text = f'{json.dumps(data, separators=(",", ":"))[:-1]},"images":[{images}]}}'
    # With "<" escaped, no name can end the script element that holds the data.
    text = text.replace("<", "\\u003c")
    page, style, script = (
        Path(__file__).with_name(f"page.{suffix}").read_text("utf-8")
        for suffix in ("html", "css", "js")
    )
    page = page.replace("/*STYLE*/", style).replace("/*SCRIPT*/", script)
    write_atomic(path, page.replace("/*DATA*/", text))
