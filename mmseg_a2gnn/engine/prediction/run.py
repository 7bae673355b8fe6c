"""The whole of a prediction run: every check first, and then one image at a time."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

from mmengine.config import Config

from ...data.images.reading import read_image
from ...utils.console import progress, say, warn
from ...utils.devices import choose_device
from ...utils.errors import InputError
from .coco import CocoIds, image_entry, result_entry
from .folder import PredictionFolder
from .model import TrainedModel, is_segmentor
from .photos import Photo, find_photos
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
    tile: int | None = None,
) -> None:
    """Write what ``docs/predict.md`` describes. The arguments are ``tools/predict.py``'s."""
    if not 0 <= score_thr <= 1:
        raise InputError("--score-thr must be from 0 to 1.")
    photos, numbering = find_photos(images, out, skip_bad), CocoIds(ids)
    image_ids = numbering.of_images(photos)
    folder = PredictionFolder(out)
    names = ["classes.txt", "images.json", *([] if is_segmentor(config) else ["results.json"])]
    names += [name for p in photos for name in (f"masks/{p.id}.png", f"overlays/{p.id}.jpg")]
    folder.check(names, [photo.path for photo in photos] + ([ids] if ids else []))

    model = TrainedModel(config, checkpoint, choose_device(device), tile)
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
    _say_how_it_saw(model, photos, tile)
    say(f"Predicted on {len(photos)} images; {empty} of the masks are all {model.classes[0]}.")


def _say_how_it_saw(model: TrainedModel, photos: Sequence[Photo], tile: int | None) -> None:
    if model.shrunk:
        path, scale = min(model.shrunk.items(), key=lambda pair: pair[1])
        side = max(next(photo.shape for photo in photos if photo.path == path))
        fitting = max(round(min(side, tile or side) * scale), 32)
        warn(
            f"The config shrinks {len(model.shrunk)} images by more than half, such as {path} to "
            f"{scale:.0%} of its width, so small objects may be lost. To predict in tiles at full "
            f"resolution, pass --tile {fitting}."
        )
    size = model.tiling.size if model.tiling else 0
    if tile is None and size and (large := sum(max(p.shape) > size for p in photos)):
        say(
            f"{large} images were predicted in tiles of {size} pixels, at the scale of training. "
            "If they show the same view as the training images in more pixels, pass --tile 0."
        )
    if model.crowded:
        warn(
            f"{len(model.crowded)} images, such as {min(model.crowded)}, have more objects than "
            "the model may give at once. Raise `max_per_img` in the config, or pass a smaller "
            "--tile."
        )
