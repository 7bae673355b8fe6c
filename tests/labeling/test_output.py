"""The output folder: what it holds, what is reused, and what is never lost."""

import json

import numpy as np
import pytest
from PIL import Image
from support import (
    CAT,
    DOG,
    QUICK_FLAGS,
    assert_masks_fit,
    coco_json,
    decode,
    iou,
    picture,
    read_instances,
    read_mask,
    snapshot,
    voc_xml,
    write,
)

from mmseg_a2gnn.output.folder import OutputFolder


@pytest.fixture
def label(a2gnn, copied):
    root, out = copied
    return lambda *more, status=0: (
        a2gnn("label", root, "--out", out, *QUICK_FLAGS, *more, status=status).err
    )


def move_a_box(root, image="im1"):
    write(root / f"Annotations/{image}.xml", voc_xml([("cat", 5, 5, 60, 90)], filename=""))


def erase_the_dog(out, image="im1"):
    with Image.open(path := out / f"masks/{image}.png") as mask:
        mask.paste(0, (64, 0, 128, 96))
        mask.save(path)
    return path.read_bytes()


def assert_only_the_cat(out):
    mask = read_mask(out, "im1")
    assert DOG not in mask
    assert iou(mask == CAT, picture(1)[1] == CAT) > 0.85  # the moved box is far too loose


def test_the_stock_data_sets_read_our_masks_back(labelled):
    from mmdet.datasets import CocoDataset
    from mmseg.datasets import PascalVOCDataset

    root, out = labelled
    assert_masks_fit(out, [0])
    paths = dict(img_path=str(root / "JPEGImages"), seg_map_path=str(out / "masks"))
    listed = str(root / "ImageSets/Segmentation/train.txt")
    steps = [dict(type="mmseg.LoadAnnotations")]
    item = PascalVOCDataset(listed, data_prefix=paths, pipeline=steps)[0]
    assert np.array_equal(item["gt_seg_map"], read_mask(out, "im0"))

    steps = [dict(type="LoadImageFromFile"), dict(type="mmdet.LoadAnnotations", with_mask=True)]
    classes = (out / "classes.txt").read_text().splitlines()[1:]
    item = CocoDataset(
        ann_file=str(out / "instances.json"),
        data_prefix=dict(img=paths["img_path"]),
        metainfo=dict(classes=classes),
        pipeline=steps,
    )[0]
    assert item["gt_bboxes_labels"].tolist() == [CAT - 1, DOG - 1]
    assert np.array_equal(item["gt_masks"].masks, [read_mask(out, "im0") == c for c in (CAT, DOG)])


def test_coco_ids_are_kept_crowds_ignored_and_names_stay_inside(a2gnn, tmp_path):
    write(tmp_path / "photos/a.jpg", picture(0)[0])
    entries = [
        dict(id=50, category_id=9, bbox=[12.25, 20.1, 45.3, 60.7]),
        dict(id=3, category_id=9, bbox=[70, 0, 50, 90], iscrowd=1),
    ]
    data = coco_json(entries, [(9, "../pen")], images=["../photos/a.jpg"])
    before = set(tmp_path.rglob("*")) | {write(tmp_path / "boxes/a.json", data), tmp_path / "boxes"}
    a2gnn("label", tmp_path / "boxes", "--out", out := tmp_path / "out", *QUICK_FLAGS)
    written = read_instances(out)
    assert written["categories"] == data["categories"]
    assert [(a["id"], a["image_id"], a["bbox"], a["iscrowd"]) for a in written["annotations"]] == [
        (50, 1, entries[0]["bbox"], 0),
        (3, 1, entries[1]["bbox"], 1),
    ]
    assert (read_mask(out, "a")[:90, 70:120] == 255).all()
    assert iou(read_mask(out, "a") == 1, picture(0)[1] == CAT) > 0.9
    assert set(tmp_path.rglob("*")) - {out, *out.rglob("*")} == before


def test_what_is_unchanged_is_reused_and_the_rest_made_again(label, copied):
    root, out = copied
    assert "Labelled 0 images and kept 6" in label()
    before = snapshot(out)
    (out / "masks/im2.png").unlink()
    assert "Labelled 1 images" in label()
    assert snapshot(out) == before
    assert_masks_fit(out, range(6))
    again = label("--cfg-options", "crf=None")
    assert "Labelled 6 images" in again
    assert "affinity CNN" not in again
    assert_masks_fit(out, range(6))
    move_a_box(root)
    assert "affinity CNN" in label()
    assert_masks_fit(out, [0, 2, 3, 4, 5])
    assert_only_the_cat(out)


def test_update_labels_only_what_changed(label, copied):
    root, out = copied
    move_a_box(root)
    (root / "Annotations/im2.xml").unlink()
    printed = label("--update")
    assert "Labelled 1 images and kept 4" in printed
    assert "affinity CNN" not in printed
    assert_only_the_cat(out)
    assert_masks_fit(out, [0, 3, 4, 5])
    assert not list(out.rglob("im2.*"))


def test_a_corrected_mask_is_kept(label, copied):
    root, out = copied
    corrected = erase_the_dog(out)
    assert "have changed since" not in label("--seed", "1")
    assert_only_the_cat(out)
    assert_masks_fit(out, [0, 2, 3, 4, 5])
    (instance,) = [a for a in read_instances(out)["annotations"] if a["image_id"] == 2]
    assert "corrected" not in instance and instance["score"] < 1  # only the dog was touched
    assert np.array_equal(decode(instance["segmentation"]), read_mask(out, "im1") == CAT)
    move_a_box(root)
    assert "im1.png was corrected and is kept" in label("--seed", "1", "--update")
    assert "order has changed" in label("--classes", write(root / "c.txt", "dog\ncat"), status=2)
    (root / "Annotations/im1.xml").unlink()
    label("--seed", "1", "--update")
    assert (out / "masks/im1.png").read_bytes() == corrected


@pytest.mark.parametrize("name", ["masks/im0.png", "manifest.json"])
def test_a_folder_that_is_not_ours_is_left_alone(a2gnn, labelled, tmp_path, name):
    write(tmp_path / name, "{}")
    assert "did not make it" in a2gnn("label", labelled[0], "--out", tmp_path, status=2).err
    assert snapshot(tmp_path) == {name: b"{}"}


def test_a_later_format_is_refused(label, copied):
    path = copied[1] / "manifest.json"
    write(path, json.loads(path.read_text()) | dict(format_version=2))
    assert "Upgrade" in label(status=2)


def test_a_second_run_on_one_folder_is_refused(label, copied):
    with OutputFolder(copied[1]).locked():
        assert "Another run" in label(status=2)


def test_a_broken_file_stops_the_run_before_any_work(a2gnn, copied, tmp_path):
    root, out = copied[0], tmp_path / "new"
    write(root / "JPEGImages/im3.jpg", "not a photo")
    assert "im3.jpg" in a2gnn("label", root, "--out", out, "--config", "box", status=2).err
    assert not out.exists()
    assert (
        "im3.jpg"
        in a2gnn("label", root, "--out", out, "--skip-bad", "--cfg-options", "propagation=None").err
    )
    assert len(list(out.glob("masks/*"))) == 5
    assert_masks_fit(out, [0, 1, 2, 4, 5])
