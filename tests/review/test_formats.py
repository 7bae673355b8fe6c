"""Each format out and back, on masks with holes, parts and thin lines."""

import json
import shutil
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import tifffile
import yaml
from PIL import Image
from pycocotools.coco import COCO
from support import (
    ROOT,
    coco_json,
    decode,
    iou,
    picture,
    read_dataset,
    read_instances,
    read_mask,
    snapshot,
    write,
)

from mmseg_a2gnn.data.images.reading import read_image
from mmseg_a2gnn.output.folder import OutputFolder
from mmseg_a2gnn.structures import Instance
from mmseg_a2gnn.utils.constants import PALETTE

FORMATS = ["labelme", "cvat", "coco", "yolo"]
CATEGORIES = (7, "no"), (3, "épi: #1 <a>")  # names that YAML and XML must quote
BOXES = [
    dict(id=40, category_id=7, bbox=[4, 4, 60, 88]),
    dict(id=41, category_id=3, bbox=[70, 4, 54, 88]),
]
MASK = np.zeros((96, 128), np.uint8)
cv2.circle(MASK, (33, 34), 28, 1, -1)
cv2.circle(MASK, (30, 30), 9, 0, -1)
cv2.ellipse(MASK, (30, 78), (20, 11), 15, 0, 360, 1, -1)
cv2.polylines(MASK, [np.array([[71, 5], [100, 40], [90, 70], [122, 90]])], False, 2)


def make_data(root, names=("a.jpg",), boxes=BOXES, file="boxes.json"):
    for name in names:
        write(root / name, picture(0)[0])
    annotations = [
        box | dict(image_id=i + 1, id=box["id"] + 10 * i)
        for i in range(len(names))
        for box in boxes
    ]
    write(root / file, coco_json(annotations, CATEGORIES, names))
    return root


@pytest.fixture
def out(folder_with, tmp_path):
    """``train/1.jpg`` and ``valid/1.jpg``, which share a stem."""
    return folder_with(make_data(tmp_path / "data", ["train/1.jpg", "valid/1.jpg"]), MASK)


def masks_of(out):
    return [a["segmentation"] for a in read_instances(out)["annotations"]]


def test_a_coco_export_has_the_users_ids_and_splits_and_every_pixel(a2gnn, out, tmp_path):
    printed = a2gnn("export", out, "--format", "coco", "--to", target := tmp_path / "coco").out
    assert "lose 0.00 points" in printed
    coco = COCO(target / "annotations/instances_valid.json")
    assert [(i, c["name"]) for i, c in coco.cats.items()] == list(CATEGORIES)
    photo = target / "images/valid" / coco.imgs[2]["file_name"]
    assert photo.samefile(tmp_path / "data/valid/1.jpg")
    assert list(coco.anns) == [50, 51]
    for label, (annotation, box) in enumerate(zip(coco.anns.values(), BOXES, strict=True), 1):
        assert isinstance(annotation["segmentation"], list)
        assert np.array_equal(decode(coco.annToRLE(annotation)), label == MASK)
        assert (annotation["bbox"], annotation["area"]) == (box["bbox"], (label == MASK).sum())
    assert len(read_dataset(target, split="train").samples) == 1


def test_a_yolo_export_has_one_line_for_each_object(a2gnn, out, tmp_path):
    printed = a2gnn("export", out, "--format", "yolo", "--to", target := tmp_path / "yolo").out
    data = yaml.safe_load((target / "data.yaml").read_bytes())
    names = {i: name for i, (_, name) in enumerate(CATEGORIES)}
    assert data == dict(
        path=str(target), train="images/train", val="images/valid", nc=2, names=names
    )
    assert (target / "images/valid/valid__1.jpg").is_file()
    ious = []
    for line in (target / "labels/valid/valid__1.txt").read_text().splitlines():
        index, *values = line.split()
        points = (np.array(values, float).reshape(-1, 2) * [128, 96]).astype(np.int32)
        ious.append(iou(cv2.fillPoly(MASK * 0, [points], 1) > 0, int(index) + 1 == MASK))
    assert len(ious) == 2 and 0.99 < min(ious) < 1  # the link between the two parts is drawn
    assert f"lose {100 - 100 * np.mean(ious):.2f} points" in printed
    assert [len(sample.boxes) for sample in read_dataset(target).samples] == [2, 2]


def test_splits_come_from_vocs_lists(a2gnn, labelled, tmp_path):
    a2gnn("export", labelled[1], "--format", "yolo", "--to", tmp_path / "voc")
    assert sorted(p.stem for p in tmp_path.glob("voc/labels/val/*")) == ["im4", "im5"]
    assert len(list(tmp_path.glob("voc/images/train/*"))) == 4


def test_splits_come_from_the_annotation_files_names(a2gnn, folder_with, tmp_path):
    make_data(tmp_path / "data", ["a.jpg"], file="instances_train.json")
    out = folder_with(make_data(tmp_path / "data", ["b.jpg"], file="instances_test.json"), MASK)
    printed = a2gnn("export", out, "--format", "yolo", "--to", tmp_path / "flat")
    assert "Splits: test 1, train 1" in printed.out and "no val split" in printed.err


def test_without_instances_each_piece_is_an_object(a2gnn, folder_with, tmp_path):
    out = folder_with(make_data(tmp_path / "data"), MASK, instances=False)
    a2gnn("export", out, "--format", "coco", "--to", target := tmp_path / "coco")
    found = json.loads((target / "annotations/instances_train.json").read_text())["annotations"]
    assert [a["category_id"] for a in found] == [7, 7, 3]
    assert sum(decode(a["segmentation"], MASK.shape).sum() for a in found) == (MASK > 0).sum()
    assert "1 images had no change" in a2gnn("import", out, target).out
    assert np.array_equal(read_mask(out, "a"), MASK)


@pytest.mark.parametrize("tool", FORMATS)
def test_every_export_comes_back_unchanged(a2gnn, folder_with, tmp_path, tool):
    """With a crowd, ignored pixels, paint outside the boxes, and two instances that overlap."""
    more = [
        dict(id=42, category_id=7, bbox=[4, 4, 30, 40]),
        dict(id=43, category_id=3, bbox=[64, 0, 6, 20], iscrowd=1),
    ]
    mask = MASK.copy()
    mask[:20, 64:70], mask[94:, :9], mask[94:, 50:60] = 255, 255, 2
    data = make_data(tmp_path / "data", ["train/1.jpg", "valid/1.jpg"], BOXES + more)
    before = masks_of(out := folder_with(data, mask))
    printed = a2gnn("export", out, "--format", tool, "--to", target := tmp_path / tool)
    assert ("ignored (255)" in printed.err) == (tool in ("coco", "yolo"))
    files = snapshot(out)
    assert "for 0 images" in a2gnn("import", out, target, "--only-changed").out
    assert {k: v for k, v in snapshot(out).items() if k in files} == files
    assert "a2gnn label DATA --out" in a2gnn("import", out, target).out
    assert masks_of(out) == before
    assert np.array_equal(read_mask(out, "valid__1"), mask)


def test_an_export_of_the_last_release_comes_back_unchanged(a2gnn, folder_with, tmp_path):
    before = masks_of(out := folder_with(make_data(tmp_path / "data"), MASK))
    assert "had no change" in a2gnn("import", out, ROOT / "tests/releases/export_0.1.0.json").out
    assert masks_of(out) == before


def test_an_edit_reaches_its_own_image_and_object_even_without_groups(a2gnn, out, tmp_path):
    a2gnn("export", out, "--format", "cvat", "--to", target := tmp_path / "cvat")
    tree = ElementTree.parse(path := target / "annotations.xml")
    assert all((target / "images" / image.get("name")).is_file() for image in tree.iter("image"))
    for polygon in tree.iter("polygon"):
        del polygon.attrib["group_id"]
    tree.findall("image")[1][-1].set("points", "55,20;110,20;110,40;55,40")
    tree.write(path)
    expected = np.where(MASK == 2, 0, MASK)
    expected[20:41, 55:111] = 2
    for _ in range(2):
        a2gnn("import", out, path)
        assert np.array_equal(read_mask(out, "train__1"), MASK)
        assert np.array_equal(read_mask(out, "valid__1"), expected)
        assert len(masks_of(out)) == 4


def test_coco_from_elsewhere_is_matched_by_name_and_place(a2gnn, out, tmp_path):
    block = np.zeros(MASK.shape, bool)
    block[10:80, 75:120] = True
    annotations = [
        dict(category_id=1, bbox=[75, 10, 45, 70], **Instance.of(block).to_coco(MASK.shape)),
        dict(category_id=2, bbox=BOXES[0]["bbox"]),  # only a box: the object stays as it is
    ]
    categories = (1, CATEGORIES[1][1]), (2, "NO")
    data = coco_json(annotations, categories, ["valid/1.jpg", "train/1.jpg"])
    assert "have no outlines" in a2gnn("import", out, write(tmp_path / "fix.json", data)).err
    assert np.array_equal(read_mask(out, "train__1"), MASK)
    assert np.array_equal(read_mask(out, "valid__1"), np.where(block, 2, MASK == 1))
    assert np.array_equal(decode(masks_of(out)[3]), block) and len(masks_of(out)) == 4
    assert "no masks" in a2gnn("import", out, tmp_path / "data/boxes.json", status=2).err


def test_pngs_are_imported_for_any_image_that_the_folder_holds(a2gnn, out, tmp_path):
    folder, mask = OutputFolder(out), MASK.copy()
    mask[10:20, 110:120] = 2
    manifest = folder.manifest()
    del manifest["images"]["train__1"]  # as after a training job on the other split
    folder.write_manifest(manifest)
    write(tmp_path / "fix/train/1.png", mask)
    write(tmp_path / "fix/valid__1.png", PALETTE[mask])
    assert "for 2 images" in a2gnn("import", out, tmp_path / "fix").out
    for image in "train__1", "valid__1":
        assert np.array_equal(read_mask(out, image), mask)
        assert np.array_equal(
            decode(folder.entry(image)["instances"][1]["segmentation"]), mask == 2
        )


@pytest.mark.parametrize(
    "name, mask, words",
    [
        ("valid__1.png", MASK[1:], "is 128x95"),
        ("valid__1.png", MASK * 9, "the value 9"),
        ("valid__1.png", (MASK > 0) * np.uint8(255), "white could be any"),
        ("valid__1.jpg", MASK, "is a JPEG"),
        ("1.png", MASK, "may be"),
        ("2.png", MASK, "is not among"),
        ("train/1.png", MASK, "Keep one of the two"),
    ],
)
def test_a_bad_png_imports_nothing(a2gnn, out, tmp_path, name, mask, words):
    before, good = snapshot(out), write(tmp_path / "fix/train__1.png", MASK * 0)
    assert words in a2gnn("import", out, good, write(tmp_path / "fix" / name, mask), status=2).err
    assert {k: v for k, v in snapshot(out).items() if k in before} == before


def test_white_on_black_is_the_images_only_class(a2gnn, folder_with, tmp_path):
    out = folder_with(make_data(tmp_path / "data", boxes=BOXES[1:]), MASK * 0)
    a2gnn("import", out, write(tmp_path / "a.png", (MASK == 2) * np.uint8(255)))
    assert np.array_equal(read_mask(out, "a"), 2 * (MASK == 2))


def test_rotated_and_odd_photos_look_the_same_to_every_reader(a2gnn, folder_with, tmp_path):
    data = make_data(tmp_path / "data", ["turned.jpg", "deep.tif", "tail.jpg"])
    (exif := Image.Exif())[274] = 6
    Image.fromarray(np.rot90(picture(0)[0])).save(data / "turned.jpg", exif=exif)
    tifffile.imwrite(data / "deep.tif", picture(0)[0][..., 0].astype(np.float32) / 1000)
    write(data / "tail.jpg", (data / "tail.jpg").read_bytes() + b"more")
    out = folder_with(data, MASK)
    a2gnn("export", out, "--format", "yolo", "--to", target := tmp_path / "yolo")
    for source in data / "turned.jpg", data / "deep.tif", data / "tail.jpg":
        (photo,) = target.glob(f"images/train/{source.stem}.*")
        assert not photo.samefile(source)
        with Image.open(photo) as image:
            assert 274 not in image.getexif()
            assert np.abs(np.asarray(image, int) - read_image(source)).mean() < 2
    # A tool that was given the original, and did not turn it.
    shape = dict(label="no", points=[[0, 0], [9, 0], [9, 19], [0, 19]])
    stored = dict(imagePath="turned.jpg", imageWidth=96, imageHeight=128, shapes=[shape])
    a2gnn("import", out, write(tmp_path / "turned.json", stored))
    assert read_mask(out, "turned")[:10, -19:].all() and read_mask(out, "turned").sum() <= 200


def test_a_failed_export_leaves_nothing_behind(a2gnn, out, tmp_path):
    write(photo := tmp_path / "data/valid/1.jpg", picture(0)[0][:50])
    command = "export", out, "--format", "coco", "--to", tmp_path / "coco"
    assert "has changed" in a2gnn(*command, status=2).err
    assert not list((tmp_path / "coco").iterdir())
    shutil.rmtree(photo.parent)
    assert "has moved" in a2gnn(*command, status=2).err
