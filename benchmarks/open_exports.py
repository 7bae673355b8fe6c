"""Open exports with other tools' own readers, and compare what they get with our masks.

    python benchmarks/open_exports.py OUT EXPORTS

EXPORTS holds the folders coco, yolo, labelme and cvat, as `a2gnn export OUT` wrote them. Run this
in an environment that has the readers; it does not import mmseg_a2gnn. It uses no network.
"""

import json
import os
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np
from pycocotools import mask as coco_mask
from pycocotools.coco import COCO

# Each reader yields a photo's path, its height and width, and its objects' names and masks.


def by_pycocotools(root):
    for file in sorted(root.glob("annotations/*.json")):
        coco, split = COCO(file), file.stem.removeprefix("instances_")
        for image in coco.imgs.values():
            photo = root / "images" / split / image["file_name"]
            objects = [
                (coco.cats[a["category_id"]]["name"], coco.annToMask(a))
                for a in coco.imgToAnns[image["id"]]
            ]
            yield photo, cv2.imread(str(photo)).shape[:2], objects


def by_datumaro(root):
    import datumaro

    name = dict(coco="coco_instances", cvat="cvat")[root.name]
    dataset = datumaro.Dataset.import_from(str(root), name)
    names = dataset.categories()[datumaro.AnnotationType.label]
    for item in dataset:
        size, groups = item.media.data.shape[:2], defaultdict(list)
        for shape in item.annotations:
            if shape.type == datumaro.AnnotationType.polygon:
                groups[shape.group, names[shape.label].name].append(shape.points)
        objects = [
            (name, coco_mask.decode(coco_mask.merge(coco_mask.frPyObjects(polygons, *size))))
            for (_, name), polygons in groups.items()
        ]
        yield item.media.path, size, objects


def by_labelme(root):
    import labelme

    for file in sorted(root.glob("*.json")):
        read, groups = labelme.LabelFile(str(file)), defaultdict(list)
        size = labelme.utils.img_data_to_arr(read.image_data).shape[:2]
        for shape in read.shapes:
            mask = labelme.utils.shape_to_mask(size, shape["points"], shape["shape_type"])
            groups[shape["group_id"], shape["label"]].append(mask)
        yield file, size, [(name, np.any(masks, 0)) for (_, name), masks in groups.items()]


def by_ultralytics(root):
    import matplotlib
    from ultralytics import settings
    from ultralytics.data import YOLODataset
    from ultralytics.data.utils import check_det_dataset, polygon2mask
    from ultralytics.utils import USER_CONFIG_DIR

    settings.update(sync=False)
    for font in "Arial.ttf", "Arial.Unicode.ttf":  # which it would otherwise download
        stand_in = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")
        shutil.copy(stand_in, USER_CONFIG_DIR / font)
    data = check_det_dataset(str(root / "data.yaml"), autodownload=False)
    for folder in sorted(root.glob("images/*")):
        dataset = YOLODataset(str(folder), data=data, task="segment", augment=False)
        assert len(dataset[0]["masks"]), "the first sample has no mask to train on"
        for label in dataset.labels:
            size = label["shape"]
            objects = [
                (data["names"][int(index)], polygon2mask(size, [(points * size[::-1]).ravel()]))
                for index, points in zip(label["cls"].flat, label["segments"], strict=True)
            ]
            yield label["im_file"], size, objects


def by_supervision(root):
    from supervision import DetectionDataset

    for images in sorted(root.glob("images/*")):
        if root.name == "yolo":
            paths = images, root / "labels" / images.name, root / "data.yaml"
            dataset = DetectionDataset.from_yolo(*map(str, paths), force_masks=True)
        else:
            paths = images, root / f"annotations/instances_{images.name}.json"
            dataset = DetectionDataset.from_coco(*map(str, paths), force_masks=True)
        for path, image, found in dataset:
            names = [dataset.classes[index] for index in found.class_id]
            yield path, image.shape[:2], list(zip(names, found.mask if names else [], strict=True))


READERS = [
    ("coco", by_pycocotools),
    ("coco", by_datumaro),
    ("coco", by_supervision),
    ("yolo", by_ultralytics),
    ("yolo", by_supervision),
    ("labelme", by_labelme),
    ("cvat", by_datumaro),
]


def losses(out, images):
    """For each of our instances, 1 less its best IoU with an object of its class that was read."""
    classes, seen = (out / "classes.txt").read_text("utf-8").splitlines(), 0
    for path, size, objects in images:
        entry = json.loads((out / f"state/images/{Path(path).stem}.json").read_bytes())
        assert tuple(size) == (entry["height"], entry["width"]), path
        read = [(name, coco_mask.encode(np.asfortranarray(m, np.uint8))) for name, m in objects]
        boxes, instances = entry["boxes"] + entry["added"], entry["instances"] + entry["added"]
        for box, instance in zip(boxes, instances, strict=True):
            rivals = [rle for name, rle in read if name == classes[box["label"]]]
            if instance["area"]:
                yield 1 - np.max(coco_mask.iou(rivals, [instance["segmentation"]], [0]), initial=0)
        seen += 1
    assert seen == len(list(out.glob("masks/*.png"))), "the reader missed some images"


def main(out, exports):
    rows = []
    for name, reader in READERS:
        lost = 100 * np.array(list(losses(out, reader(exports / name))))
        rows.append(f"{name:8} {reader.__name__[3:]:12} {len(lost):7} {lost.mean():9.2f}")
    print("format   reader       objects  IoU lost", *rows, sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(
            YOLO_OFFLINE="true",
            YOLO_AUTOINSTALL="false",
            YOLO_CONFIG_DIR=scratch,
            ORT_DISABLE_TELEMETRY="1",
        )
        main(*(Path(argument).absolute() for argument in sys.argv[1:]))
