"""The whole of a prediction run: every check first, and then one image at a time."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

from mmengine.config import Config

from ...data.images.reading import read_image
from ...utils.console import progress, say, warn
from ...utils.devices import choose_device
from .coco import CocoIds, image_entry, result_entry
from .folder import PredictionFolder
from .model import TrainedModel, is_segmentor
from .photos import find_photos
from .pictures import mask_png, overlay_jpeg, paint


def predict(
    config: Config,
    checkpoint: str,
    images: Sequence[str | Path],
    out: Path,
    *,
    device: str | None = None,
    score_thr: float = 0.3,
    ids: Path | None = None,
    skip_bad: bool = False,
) -> None:
    """Write what ``docs/predict.md`` describes. The arguments are ``tools/predict.py``'s."""
    photos, numbering = find_photos(images, out, skip_bad), CocoIds(ids)
    image_ids = numbering.of_images(photos)
    folder = PredictionFolder(out)
    names = ["classes.txt", "images.json", *([] if is_segmentor(config) else ["results.json"])]
    names += [name for p in photos for name in (f"masks/{p.id}.png", f"overlays/{p.id}.jpg")]
    folder.check(names, [photo.path for photo in photos] + ([ids] if ids else []))

    model = TrainedModel(config, checkpoint, choose_device(device))
    things = [] if model.is_segmentor else model.classes[1:]
    category_ids = numbering.of_categories(things)

    results, empty = [], 0
    with progress("Predicting", len(photos)) as bar:
        for photo, image_id in zip(photos, image_ids, strict=True):
            found, shown = model(photo), []
            if isinstance(found, list):
                for one in found:
                    results.append(result_entry(one, photo, image_id, category_ids[one.label - 1]))
                shown = [detection for detection in found if detection.score >= score_thr]
            labels = paint(shown, photo.shape) if isinstance(found, list) else found
            empty += not labels.any()
            image = read_image(photo.path, model.stretch)
            overlay = overlay_jpeg(image, labels, model.classes, shown)
            folder.write(f"masks/{photo.id}.png", mask_png(labels, len(model.classes)))
            folder.write(f"overlays/{photo.id}.jpg", overlay)
            bar.update()

    index = dict(
        info={},
        images=list(map(image_entry, photos, image_ids)),
        categories=[dict(id=i, name=name) for i, name in zip(category_ids, things, strict=True)],
        annotations=[],
    )
    folder.write("classes.txt", "".join(f"{name}\n" for name in model.classes).encode())
    folder.write("images.json", json.dumps(index).encode())
    if not model.is_segmentor:
        folder.write("results.json", json.dumps(results).encode())
    if results and "segmentation" not in results[0]:
        warn("This model gives boxes alone, so its masks are filled boxes.")
    say(f"Predicted on {len(photos)} images; {empty} of the masks are all {model.classes[0]}.")
