"""From a sample on disk to a scene in memory."""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np

from ..data.images.reading import read_image, read_saliency
from ..data.masks.painting import known_labels
from ..ops.image import capped_shape, resize, resize_labels
from ..structures import IGNORE, BoxSeeds, Instance, Sample, Scene, Seeds
from ..structures.boxes import box_window, corners, covered

STROKE_WIDTH = 3


def full_marks(sample: Sample) -> np.ndarray | None:
    """``(H, W)`` uint8 labels of the scribbled and clicked pixels at full size, if any."""
    if not (sample.painted or sample.scribble or sample.strokes):
        return None
    marks = np.full((sample.height, sample.width), IGNORE, np.uint8)
    for label, rle in sample.painted:
        Instance.from_rle(rle).paint(marks, label)
    for stroke in sample.strokes:
        points = np.floor(stroke.points).astype(np.int32)
        if len(points) > 1:
            cv2.polylines(marks, [points], False, (stroke.label,), STROKE_WIDTH - 1)
        else:
            x, y = np.clip(points[0], 0, [sample.width - 1, sample.height - 1])
            marks[y, x] = stroke.label
    return marks


def make_scene(sample: Sample, image: np.ndarray, max_side: int) -> Scene:
    """``image`` is the sample's, ``(H, W, 3)`` uint8 RGB at full size."""
    shape = capped_shape(image.shape, max_side)
    scale = np.divide(shape[::-1], image.shape[1::-1])
    classes = np.array([0, *sample.labels])
    marks = np.full(shape, IGNORE, np.uint8)
    if (full := full_marks(sample)) is not None:
        # Each mark is carried over singly: resizing would lose clicks and thin lines.
        rows, columns = np.nonzero(full != IGNORE)
        at = ((rows + 0.5) * scale[1]).astype(int), ((columns + 0.5) * scale[0]).astype(int)
        marks[at] = np.searchsorted(classes, full[rows, columns])
    clicks = np.array(sample.clicks, np.int64).reshape(-1, 3)
    clicks[:, 0] = np.searchsorted(classes, clicks[:, 0])
    return Scene(
        image=resize(image, shape),
        original=image,
        classes=classes,
        boxes=corners(sample.boxes) * np.tile(scale, 2),
        box_labels=np.searchsorted(classes, [box.label for box in sample.boxes]),
        crowd=covered(corners(sample.crowds) * np.tile(scale, 2), shape),
        marks=marks,
        saliency=resize(read_saliency(sample.saliency), shape) if sample.saliency else None,
        original_marks=full,
        id=sample.id,
        clicks=clicks,
    )


def load_scene(sample: Sample, max_side: int) -> Scene:
    return make_scene(sample, read_image(sample.path, sample.stretch), max_side)


def load_training_scene(sample: Sample, max_side: int) -> Scene:
    """With what the sample's given masks tell of it."""
    scene = load_scene(sample, max_side)
    if sample.given:
        indices = np.full(IGNORE + 1, IGNORE, np.uint8)
        indices[scene.classes] = np.arange(len(scene.classes))
        scene.known = indices[resize_labels(known_labels(sample), scene.shape)]
        for drawn in sample.given.objects:
            if drawn.teaches and drawn.box is not None:
                window = box_window(scene.original_boxes[drawn.box], scene.original.shape)
                scene.known_boxes[drawn.box] = (
                    Instance.from_rle(drawn.rle).crop(window).astype(np.float32)
                )
    return scene


def with_given_masks(scene: Scene, seeds: Seeds) -> Seeds:
    """``seeds``, with the given masks of a scene that is loaded for training in their place."""
    if scene.known is None:
        return seeds
    sure = scene.known != IGNORE
    planes = scene.known == np.arange(len(seeds.probs))[:, None, None]
    seeds = replace(
        seeds,
        probs=np.where(sure, planes, seeds.probs),
        labels=np.where(sure, scene.known, seeds.labels),
        affinity_labels=np.where(sure, scene.known, seeds.affinity_labels),
    )
    if isinstance(seeds, BoxSeeds):
        seeds.box_masks = [scene.known_boxes.get(i, m) for i, m in enumerate(seeds.box_masks)]
    return seeds
