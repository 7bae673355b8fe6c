"""What a folder outlives: damage, edits, replaced photos and killed exports."""

import json
import os
import sys

import cv2
import numpy as np
import pytest
import tifffile
import yaml
from support import (
    CAT,
    DOG,
    assert_masks_fit,
    coco_json,
    decode,
    iou,
    make_voc,
    picture,
    read_instances,
    read_mask,
    snapshot,
    write,
)

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.cli.main import main
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.output.mask_files import png_bytes
from mmseg_a2gnn.structures import Instance

FAST = "--config", "box_fast"


@pytest.fixture
def label(a2gnn, tmp_path):
    root = make_voc(tmp_path / "voc", 1, 2)

    def again(*flags, status=0):
        return a2gnn("label", root, "--out", tmp_path / "out", *FAST, *flags, status=status).err

    again()
    return again


def add_a_bird(out):
    with (folder := OutputFolder(out)).locked():
        folder.save_object("im0", None, Instance.at(np.s_[2:9, 3:12]), 3)


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.mark.parametrize(
    "name",
    ["manifest.json", "state/trained/*.pt", "instances.json"]
    + [f"state/images/im{i}.json" for i in (0, 1)]
    + [f"masks/im{i}.png" for i in (0, 1)],
)
def test_a_damaged_file_is_made_again_and_no_correction_is_lost(a2gnn, label, tmp_path, name):
    add_a_bird(out := tmp_path / "out")
    masks, instances = snapshot(out / "masks"), read_instances(out)
    assert len(instances["annotations"]) == 7
    cut(path := next(out.glob(name)))
    if name.startswith(("manifest", "state/images", "masks")):
        export = "export", out, "--format", "coco", "--to", tmp_path / "coco"
        assert path.name in a2gnn(*export, status=2).err
    assert path.name in label() or name == "instances.json"
    assert (snapshot(out / "masks"), read_instances(out)) == (masks, instances)


def test_a_correction_that_cannot_be_painted_again_is_named(label, tmp_path):
    mask = read_mask(out := tmp_path / "out", "im0")
    mask[:4] = 255
    write(path := out / "masks/im0.png", png_bytes(mask))
    label()
    cut(path)
    assert "im0.png held your correction" in label(status=2)


def test_force_labels_again_but_keeps_corrections(label, tmp_path):
    add_a_bird(out := tmp_path / "out")
    assert "Labelled 0 images" in label()
    assert "Labelled 3 images" in label("--force")
    assert "Labelled 0 images" in label()
    assert 3 in read_mask(out, "im0")
    assert_masks_fit(out, range(3))


@pytest.mark.parametrize("exclusive", [True, False])
def test_an_edit_keeps_the_recipes_rule_for_instances(tmp_path, exclusive):
    image, truth, boxes = picture(0)
    x0, y0, x1, y1 = boxes[CAT]
    pair = [dict(bbox=[x0, y0, x1 - x0, y1 - y0]), dict(bbox=[x0 + 8, y0 + 8, 20, 20])]
    write(tmp_path / "data/a.jpg", image)
    data, out = write(tmp_path / "data/boxes.json", coco_json(pair)), tmp_path / "out"
    labeler = PseudoLabeler("box_fast", cfg_options={"instances.exclusive": exclusive})

    def shared_pixels():
        first, second = (decode(a["segmentation"]) for a in read_instances(out)["annotations"])
        assert iou(first | second, truth == CAT) > 0.8
        return (first & second).sum()

    mask = read_mask(labeler.label_dataset(data, out), "a")
    mask[y0 : y0 + 3] = 0
    write(out / "masks/a.png", png_bytes(mask))
    labeler.label_dataset(data, out)
    assert (shared_pixels() == 0) == exclusive
    with (folder := OutputFolder(out)).locked():
        folder.save_object("a", 1, Instance.at(np.s_[y0 + 18 : y0 + 28, x0 + 18 : x0 + 28]))
    assert shared_pixels() == (0 if exclusive else 100)


def test_a_folder_keeps_its_rule_for_deep_images(a2gnn, tmp_path):
    image, truth, boxes = picture(0)
    x0, y0, x1, y1 = boxes[CAT]
    (tmp_path / "data").mkdir()
    tifffile.imwrite(tmp_path / "data/a.tif", image[..., 0].astype(np.uint16) + 30000)
    data = write(
        tmp_path / "data/b.json",
        coco_json([dict(bbox=[x0, y0, x1 - x0, y1 - y0])], images=["a.tif"]),
    )
    a2gnn("label", data, "--out", out := tmp_path / "out", *FAST)
    assert iou(read_mask(out, "a") == 1, truth == CAT) > 0.9
    manifest = json.loads((out / "manifest.json").read_text())
    for name in "robust", "max":
        a2gnn("export", out, "--format", "labelme", "--to", tmp_path / name)
        assert (np.ptp(cv2.imread(str(tmp_path / name / "a.png"))) > 200) == (name == "robust")
        write(out / "manifest.json", {k: v for k, v in manifest.items() if k != "stretch"})
        a2gnn("label", data, "--out", out, *FAST)


@pytest.mark.parametrize("has_digest", [True, False])
def test_an_export_refuses_a_photo_that_was_replaced(a2gnn, label, tmp_path, has_digest):
    export = "export", (out := tmp_path / "out"), "--format", "yolo", "--to"
    if not has_digest:  # as earlier releases wrote it
        entry = json.loads((path := out / "state/images/im1.json").read_text())
        write(path, {key: value for key, value in entry.items() if key != "photo"})
    a2gnn(*export, tmp_path / "first")
    write(tmp_path / "voc/JPEGImages/im1.jpg", picture(1)[0][:, ::-1])
    assert "im1.jpg has changed" in a2gnn(*export, tmp_path / "second", status=2).err


@pytest.mark.parametrize("touched", [True, False])
def test_a_killed_export_runs_again_unless_its_files_were_edited(a2gnn, label, tmp_path, touched):
    export = "export", tmp_path / "out", "--format", "yolo", "--to", (target := tmp_path / "yolo")
    if not (child := os.fork()):
        sys.addaudithook(
            lambda e, a: e == "os.rename" and str(a[1]).endswith("yaml") and os._exit(9)
        )
        main(list(map(str, export)))
        os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    if touched:
        write(target / "labels/train/im0.txt", "mine")
    a2gnn(*export, status=2 * touched)
    assert (target / "data.yaml").exists() != touched
    assert ((target / "labels/train/im0.txt").read_text() == "mine") == touched


def test_exports_keep_unknown_splits_out_of_training_and_have_no_category_0(a2gnn, tmp_path):
    x0, y0, x1, y1 = picture(0)[2][DOG]
    for split in "train", "dev", "holdout", "spare":
        write(tmp_path / f"data/{split}1.jpg", picture(0)[0])
        box = dict(category_id=0, bbox=[x0, y0, x1 - x0, y1 - y0])
        coco = coco_json([box], [(0, "keg")], [f"{split}1.jpg"])
        write(tmp_path / f"data/instances_{split}.json", coco)
    rows = (f"{s}1.jpg,keg,{x0},{y0},{x1},{y1},{s}\n" for s in ("train", "dev", "holdout", "spare"))
    table = write(
        tmp_path / "boxes.csv", "filename,class,xmin,ymin,xmax,ymax,split\n" + "".join(rows)
    )
    a2gnn("label", table, "--images", tmp_path / "data", "--out", tmp_path / "out", *FAST)
    said = a2gnn("export", tmp_path / "out", "--format", "yolo", "--to", tmp_path / "yolo").err
    data = yaml.safe_load((tmp_path / "yolo/data.yaml").read_text())
    assert [data[key] for key in ("train", "val", "test")] == [
        "images/train",
        "images/dev",
        "images/holdout",
    ]
    assert "images/spare is neither" in said

    a2gnn("label", tmp_path / "data/instances_train.json", "--out", tmp_path / "zero", *FAST)
    a2gnn("export", tmp_path / "zero", "--format", "coco", "--to", tmp_path / "coco")
    coco = json.loads((tmp_path / "coco/annotations/instances_train.json").read_text())
    assert coco["categories"][0]["id"] == coco["annotations"][0]["category_id"] == 1
