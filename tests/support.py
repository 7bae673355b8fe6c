"""Small data sets whose truth is known, and ways to run the product."""

import json
import multiprocessing
import os
import shutil
import socket
import struct
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image
from pycocotools import mask as coco_mask

from mmseg_a2gnn.data.annotations import dataset
from mmseg_a2gnn.output.mask_files import png_bytes
from mmseg_a2gnn.structures import InputOptions

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("A2GNN_TEST_DATA") or ROOT.parent / "shared")
A2GNN = [sys.executable, "-m", "mmseg_a2gnn"]
QUICK = {"graph.train.min_steps": 6, "graph.train.epochs": 1}
QUICK_FLAGS = ["--cfg-options", *(f"{key}={value}" for key, value in QUICK.items())]
LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
CAT, DOG = 8, 12  # VOC's labels


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not in $A2GNN_TEST_DATA or ../shared")
    return SHARED / name


def assert_close(ours, theirs, tolerance=1e-4):
    ours = np.asarray(ours.detach() if hasattr(ours, "detach") else ours)
    assert np.abs(ours - theirs).max() <= tolerance * np.abs(theirs).max()


def iou(a, b):
    return (a & b).sum() / (a | b).sum()


def picture(seed, size=(96, 128)):
    """A red and a blue ellipse on noisy green: the image, its mask, and their corner boxes."""
    rng = np.random.default_rng(seed)
    image = rng.normal((70, 130, 70), 8, (*size, 3)).clip(0, 255).astype(np.uint8)
    mask, boxes = np.zeros(size, np.uint8), {}
    for label, centre, colour in (CAT, 0.27, (220, 40, 40)), (DOG, 0.73, (40, 60, 220)):
        at = int(size[1] * centre), int(size[0] * rng.uniform(0.4, 0.6))
        axes = int(size[1] * rng.uniform(0.13, 0.19)), int(size[0] * rng.uniform(0.2, 0.3))
        cv2.ellipse(mask, at, axes, 0, 0, 360, label, -1)
        image[mask == label] = colour
        x, y, w, h = cv2.boundingRect((mask == label).astype(np.uint8))
        boxes[label] = x, y, x + w, y + h
    return image, mask, boxes


def voc_xml(objects, size=(128, 96), filename="a.jpg"):
    """``objects`` are a name and four values, as they stand in the file."""
    items = "".join(
        f"<object><name>{name}</name><bndbox><xmin>{a}</xmin><ymin>{b}</ymin><xmax>{c}</xmax>"
        f"<ymax>{d}</ymax></bndbox></object>"
        for name, a, b, c, d in objects
    )
    return (
        f"<annotation><filename>{filename}</filename><size><width>{size[0]}</width>"
        f"<height>{size[1]}</height></size>{items}</annotation>"
    )


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        Image.fromarray(content).save(path, quality=95)
    elif isinstance(content, bytes):
        path.write_bytes(content)
    else:
        path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    return path


def make_voc(root, train=4, val=2):
    """A VOC root with masks for ``val`` alone."""
    for index in range(train + val):
        image, mask, boxes = picture(index)
        write(root / f"JPEGImages/im{index}.jpg", image)
        objects = [
            ("cat" if label == CAT else "dog", x0 + 1, y0 + 1, x1, y1)
            for label, (x0, y0, x1, y1) in boxes.items()
        ]
        write(root / f"Annotations/im{index}.xml", voc_xml(objects, filename=f"im{index}.jpg"))
        if index >= train:
            write(root / f"SegmentationClass/im{index}.png", png_bytes(mask))
            write(root / f"SegmentationObject/im{index}.png", png_bytes(mask // 4))
    for name, indices in ("train", range(train)), ("val", range(train, train + val)):
        write(root / f"ImageSets/Segmentation/{name}.txt", "".join(f"im{i}\n" for i in indices))
    return root


def coco_json(annotations, categories=((1, "cat"),), images=("a.jpg",), size=(128, 96)):
    return dict(
        images=[
            dict(id=i, file_name=name, width=size[0], height=size[1])
            for i, name in enumerate(images, 1)
        ],
        categories=[dict(id=i, name=name) for i, name in categories],
        annotations=[
            dict(id=i, image_id=1, category_id=1) | a for i, a in enumerate(annotations, 1)
        ],
    )


def read_mask(out, image):
    return np.array(Image.open(out / f"masks/{image}.png"))


def assert_masks_fit(out, indices, floor=0.9):
    """``out`` has both objects of each of these ``make_voc`` images, where they truly are."""
    for index in indices:
        mask, truth = read_mask(out, f"im{index}"), picture(index)[1]
        for label in CAT, DOG:
            assert iou(mask == label, truth == label) > floor, f"im{index}, class {label}"


def read_instances(out):
    return json.loads((out / "instances.json").read_text())


def snapshot(out):
    return {str(p.relative_to(out)): p.read_bytes() for p in out.rglob("*") if p.is_file()}


def run(*command, status=0, **variables):
    env = os.environ | {key: str(value) for key, value in variables.items()}
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=env, timeout=400
    )
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done


@contextmanager
def quick_recipes(root):
    """A run that takes no options trains as briefly as one with ``QUICK``."""
    from mmseg_a2gnn.labeling import recipes

    folder = shutil.copytree(recipes.recipe_folder(), root / "recipes")
    for name in "box", "box_dino":
        path = folder / f"{name}.py"
        path.rename(folder / f"_whole_{name}.py")
        write(path, f"_base_ = '_whole_{name}.py'\ngraph = dict(train=dict(min_steps=2, epochs=1))")
    sam2 = folder / "box_sam2.py"
    write(sam2, sam2.read_text().replace("side=768", "side=224"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recipes, "recipe_folder", lambda: folder)
        yield


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def on_ranks(function, size=2):
    """What ``function(rank)`` returns or raises on each rank, each as if on a node of its own.

    The ranks are forked, which spares each the seconds that importing torch takes.
    """
    context = multiprocessing.get_context("fork")
    job = dict(MASTER_ADDR="127.0.0.1", MASTER_PORT=str(free_port()), WORLD_SIZE=str(size))

    def start(rank, pipe):
        os.environ.update(job, RANK=str(rank), GLOO_SOCKET_IFNAME=LOOPBACK)
        try:
            pipe.send(function(rank))
        except Exception as error:
            pipe.send(error)

    ranks = []
    try:
        for rank in range(size):
            reader, writer = context.Pipe(duplex=False)
            ranks.append((context.Process(target=start, args=(rank, writer)), reader))
            ranks[-1][0].start()
            writer.close()
        assert all(reader.poll(200) for _, reader in ranks), "a rank hangs"
        return [reader.recv() for _, reader in ranks]
    finally:
        for process, _ in ranks:
            process.kill()
            process.join()


def small_run(config, steps=1):
    """The ``--cfg-options`` that cut one of our configs down to a few steps on small crops."""
    options = {"train_dataloader.batch_size": 2, "log_level": "WARNING"}
    for loader in "train", "val", "test":
        options |= {
            f"{loader}_dataloader.num_workers": 0,
            f"{loader}_dataloader.persistent_workers": False,
        }
    if config.custom_hooks:
        options["custom_hooks.0.cfg_options"] = QUICK
    if "roi_head" in config.model:
        return options | {
            "model.backbone.init_cfg": None,
            "model.train_cfg.rcnn.sampler.num": 8,
            "model.test_cfg.rpn.max_per_img": 8,
            "model.test_cfg.rcnn.score_thr": 0.0,
            "model.test_cfg.rcnn.max_per_img": 4,
            "train_dataloader.dataset.indices": 2 * steps,
            "train_dataloader.dataset.pipeline.2.scale": (128, 96),
            "test_dataloader.dataset.pipeline.1.scale": (128, 96),
            "train_cfg.max_epochs": 1,
        }
    for index, step in enumerate(config.train_dataloader.dataset.pipeline):
        for key in {"scale", "crop_size", "size"} & set(step):
            options[f"train_dataloader.dataset.pipeline.{index}.{key}"] = (64, 64)
    return options | {
        "model.pretrained": None,
        "model.data_preprocessor.size": (64, 64),
        "val_dataloader.dataset.pipeline.1.scale": (128, 96),
        "test_dataloader.dataset.pipeline.1.scale": (128, 96),
        "train_cfg.max_iters": steps,
        **({"model.backbone.init_cfg": None} if "init_cfg" in config.model.backbone else {}),
    }


def reading(read):
    """``read``, with the input options as keywords."""

    def with_options(data, supervision="box", team=None, **options):
        return read(data, InputOptions(**options), supervision, team)

    return with_options


read_dataset, inspect_dataset = reading(dataset.read_dataset), reading(dataset.inspect_dataset)


def rle_of(mask):
    """A whole image's bool mask as COCO's runs, by pycocotools alone."""
    rle = coco_mask.encode(np.asfortranarray(mask, np.uint8))
    return dict(rle, counts=rle["counts"].decode())


def decode(segmentation, shape=None):
    """Any of COCO's forms as a whole image's bool mask, likewise. Polygons need ``shape``."""
    if isinstance(segmentation, list):
        segmentation = coco_mask.merge(coco_mask.frPyObjects(segmentation, *shape))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # pycocotools' own, on NumPy 2
        return coco_mask.decode(segmentation).astype(bool)


def save_turned(path, pixels, orientation, kind):
    """With the orientation as a big-endian SHORT (3), or a LONG (4), which OpenCV ignores."""
    value = struct.pack(">HH" if kind == 3 else ">I", *[orientation, 0][: 5 - kind])
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHI", 8, 1, 274, kind, 1) + value + bytes(4)
    Image.fromarray(pixels).save(path, "JPEG", exif=exif, quality=95)
