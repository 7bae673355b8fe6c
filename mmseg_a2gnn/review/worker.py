"""The process behind the page's two buttons. It takes ``OUT learn``, or ``OUT FORMAT DIR``."""

from __future__ import annotations

import io
import sys
from pathlib import Path
from typing import Any

from pycocotools import mask as coco_mask

from ..export.run import export_polygons
from ..output.folder import OutputFolder
from ..output.items import items_of
from ..structures import InputOptions
from ..utils.dist import Team
from ..utils.errors import InputError

_CLEARLY = 0.9  # an IoU with the earlier mask


def learn(folder: OutputFolder) -> None:
    """Run the folder's last ``a2gnn label`` again, and say what that changed."""
    from ..labeling.choice import Choice
    from ..labeling.labeler import PseudoLabeler
    from ..labeling.recipes import load_recipe

    manifest, team = folder.manifest(), Team()
    choice = Choice(load_recipe(manifest["recipe"]), folder.kept_recipe())
    labeler = PseudoLabeler(choice, seed=manifest["seed"])
    labeler.prepare(team)
    dataset = labeler.read(manifest["input"]["data"], InputOptions.among(manifest["input"]), team)
    before = _models_masks(folder)
    # As one of several jobs on the folder, it removes no image's mask.
    with labeler.labelled(dataset, folder.path, team, shared=True):
        after = _models_masks(folder)
    pairs = [(before[key], mask) for key, mask in after.items() if before.get(key, mask) != mask]
    news = f"{len(pairs)} of the {len(after)} masks that you have not reviewed changed"
    if pairs and manifest["recipe"]["instances"]:
        ious = (coco_mask.iou([old], [new], [0])[0, 0] for old, new in pairs)
        news += f", {sum(iou < _CLEARLY for iou in ious)} of them by over a tenth"
    print(f"{news}. All of yours are kept.")


def _models_masks(folder: OutputFolder) -> dict[Any, Any]:
    """The runs of each object that nobody has reviewed, or the digest of each such image."""
    manifest = folder.manifest()
    return {
        (entry["id"], item.place, entry["width"], entry["height"]): (
            item.record["segmentation"] if item.record else entry["pixel_digest"]
        )
        for entry in filter(None, map(folder.find_entry, manifest["images"]))
        for item in items_of(entry, bool(manifest["recipe"]["instances"]))
        if item.state == "model"
    }


class _Watched(io.TextIOWrapper):
    """Someone watches, so progress bars are drawn as often as on a terminal."""

    def isatty(self) -> bool:
        return True


def main(out: str, task: str, target: str = "") -> int:
    sys.stdout = sys.stderr = _Watched(sys.stdout.buffer, "utf-8", "replace", line_buffering=True)
    try:
        if task == "learn":
            learn(OutputFolder(out))
        else:
            done = export_polygons(OutputFolder(out), task, Path(target), None)
            print(f"Exported {done.splits.total()} images to {target}")
    except (InputError, OSError) as error:
        print(error)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
