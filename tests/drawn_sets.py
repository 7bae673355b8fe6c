"""Small drawn data sets for `a2gnn train`, labelled by the quickest recipe."""

import json

import numpy as np
from support import CAT, DOG, picture, write

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.structures import Instance

NAMES = "cat", "dog"


def drawn(seed, size=(48, 64), repeats=(1, 1)):
    """An image of ``repeats`` pictures, and each object's category and mask."""
    image, mask, _ = picture(seed, size)
    objects = [
        (category, Instance.of(mask == label, column * size[1], row * size[0]))
        for row, column in np.ndindex(repeats)
        for category, label in enumerate((CAT, DOG), 1)
    ]
    return np.tile(image, (*repeats, 1)), objects


def write_set(root, scenes, names=NAMES):
    """``scenes`` maps file names to what ``drawn`` gives. Returns a COCO file with true masks."""
    images, annotations = [], []
    for number, (name, (image, objects)) in enumerate(scenes.items(), 1):
        write(root / name, image)
        images.append(dict(id=number, file_name=name, width=image.shape[1], height=len(image)))
        for category, region in objects:
            own = dict(id=len(annotations) + 1, image_id=number, category_id=category, iscrowd=0)
            annotations.append(own | dict(bbox=region.bbox) | region.to_coco(image.shape[:2]))
    categories = [dict(id=number, name=name) for number, name in enumerate(names, 1)]
    data = dict(images=images, annotations=annotations, categories=categories)
    return write(root / "truth.json", data)


def label_set(root, scenes, names=NAMES):
    """Returns the output folder. Its masks are made from the boxes."""
    truth = write_set(root / "set", scenes, names)
    return PseudoLabeler("box_fast").label_dataset(truth, root / "out")


def listed(work, name):
    """One of the COCO files of a run."""
    return json.loads((work / f"data/{name}.json").read_text())


def sources(work, name):
    return {image["source"] for image in listed(work, name)["images"]}
