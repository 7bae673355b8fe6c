"""The files of public data sets, and values and names that are easily misread."""

import numpy as np
import pytest
from support import coco_json, inspect_dataset, read_dataset, voc_xml, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.data.annotations.outlines import scan_outlines

BOX = (20, 16, 40, 32)
KEG = [("keg", BOX)]


def photos(root, *names, size=(96, 128)):
    for shade, name in enumerate(names):
        write(root / name, np.full((*size, 3), 9 * shade, np.uint8))


def boxes(dataset):
    return {s.id: [(dataset.classes[b.label], b.bbox) for b in s.boxes] for s in dataset.samples}


@pytest.mark.parametrize(
    "others, more, objects, said",
    [
        (0, {}, 1, "1 annotations have `iscrowd` 1, and were read as objects"),
        (1, dict(attributes=dict(occluded=False)), 2, "CVAT marks every brush mask"),
        (1, {}, 1, "1 annotations are crowds"),
        (1, dict(attributes=dict(occluded=False), ignore=1), 1, "1 annotations are crowds"),
    ],
)
def test_a_brush_mask_is_no_crowd(tmp_path, others, more, objects, said):
    photos(tmp_path, "a.jpg")
    brush = dict(bbox=BOX, iscrowd=1, segmentation=dict(size=[96, 128], counts=[2000, 9]), **more)
    path = write(tmp_path / "c.json", coco_json([brush] + [dict(bbox=BOX)] * others))
    dataset, outlines = read_dataset(path), scan_outlines(path)
    assert len(dataset.samples[0].boxes) == objects
    assert sum(not shape.crowd for shape in outlines.records[0][1].shapes) == objects
    assert said in dataset.problems[-1].message and outlines.problems == dataset.problems


@pytest.mark.parametrize("data", ["", "training", "training/label_2", ".."])
def test_kittis_lists_of_splits(tmp_path, data):
    root = tmp_path / "kitti"
    for name, split in ("000004", "train"), ("000009", "val"):
        photos(root, f"training/image_2/{name}.png", f"testing/image_2/{name}.png")
        write(root / f"training/label_2/{name}.txt", "keg 0 0 0 20 16 60 48 0 0 0 0 0 0 0")
        write(root / f"ImageSets/{split}.txt", name)
    assert boxes(read_dataset(root / data, split="val")) == {"000009": KEG}


SAVED = [(",", "utf-8"), (", ", "utf-8-sig"), (";", "utf-16"), ("\t", "utf-8"), (" ", "cp1252")]


@pytest.mark.parametrize("separator, encoding", SAVED)
def test_visdrone(tmp_path, separator, encoding):
    photos(tmp_path, "images/a.jpg", "images/b.jpg")
    text = "20,16,40,32,1,2,0,0,\r\n1,2,9,9,0,0,0,0\r\n5,5,9,9,0,11,0,1".replace(",", separator)
    write(tmp_path / "annotations/a.txt", text.encode(encoding))
    write(tmp_path / "annotations/b.txt", "")
    assert boxes(read_dataset(tmp_path)) == {"a": [("people", BOX)], "b": []}
    dataset = read_dataset(tmp_path, classes=["urn", "keg"])
    assert boxes(dataset) == {"a": KEG, "b": []}
    assert [crowd.label for crowd in dataset.samples[0].crowds] == [0, 0]
    with pytest.raises(InputError, match="a.txt: line 1: class 2 has no name"):
        read_dataset(tmp_path, classes=["urn"])


@pytest.mark.parametrize("separator, encoding", SAVED)
@pytest.mark.parametrize(
    "file, frames, tail",
    [
        ("s/gt/gt.txt", "s/img1/000001.jpg s/img1/000002.jpg", "1,1,0.8"),
        ("s/gt/gt.txt", "s/img1/frame_000000.png s/img1/frame_000001.png", "1,-1,-1,-1"),
        ("s/gt/gt.txt", "s/img1/dawn.jpg s/img1/dusk.jpg", "1,1,1"),
        ("annotations/s.txt", "sequences/s/0000001.jpg sequences/s/0000002.jpg", "1,1,0,0"),
    ],
)
def test_mot(tmp_path, file, frames, tail, separator, encoding):
    photos(tmp_path, *frames.split())
    text = f"2,7,20,16,40,32,{tail}\n1,7,1,2,9,9,0{tail[1:]}\n".replace(",", separator)
    write(tmp_path / file, text.encode(encoding))
    write(tmp_path / "s/det/det.txt", "1,-1,3,3,9,9,0.9")
    dataset = read_dataset(tmp_path, classes=["keg"])
    assert list(boxes(dataset).values()) == [[], KEG]
    assert len(dataset.samples[0].crowds) == 1


def test_mot_sequences_keep_their_own_frames_and_names(tmp_path):
    for name in "st":
        photos(tmp_path, f"train/{name}/img1/000001.jpg")
        write(tmp_path / f"train/{name}/gt/labels.txt", "urn\nkeg")
        write(tmp_path / f"train/{name}/gt/gt.txt", f"1,1,20,16,40,32,1,{1 + (name == 't')},1")
    assert boxes(read_dataset(tmp_path)) == {"s__000001": [("urn", BOX)], "t__000001": KEG}


@pytest.mark.parametrize(
    "text",
    [
        "patientId,x,y,width,height,Target\na,20.0,16.0,40.0,32.0,1",
        "Image Index,Finding Label,Bbox [x,y,w,h],,,\na.png,keg,20,16,40,32,,,",
        'Image Index;Finding Label;"Bbox [x,y,w,h]";;;\na.png;keg;20;16;40;32',
        "StudyInstanceUID,x,y,width,height\na,20,16,40,32",
    ],
)
def test_medical_tables(tmp_path, text):
    photos(tmp_path, "scans/a.png")
    assert boxes(read_dataset(write(tmp_path / "b.csv", text), classes=["keg"])) == {"a": KEG}


@pytest.mark.parametrize(
    "name, text",
    [
        ("b.csv", "image;class;xmin;ymin;xmax;ymax\na;keg;1.100;{};1.250,5;9"),
        ("a.txt", "keg 0 0 0 1.100 {} 1.250,5 9"),
        ("a.xml", voc_xml([("keg", "1.101", "{}", "1.250,5", 9)], ("1.300", 10))),
    ],
)
def test_beside_decimal_commas_a_point_marks_thousands(tmp_path, name, text):
    photos(tmp_path, "a.jpg", size=(10, 1300))
    path = write(tmp_path / name, text.format(0))
    assert boxes(read_dataset(path)) == {"a": [("keg", (1100, 0, 150.5, 9))]}
    with pytest.raises(InputError, match="has both 1.250,5 and 0.5, so 1.[13]0[01] may be"):
        read_dataset(write(path, text.format(0.5)))


@pytest.mark.parametrize("stem", [".a", " a", "a ", "..a"])
@pytest.mark.parametrize("kind", ["xml", "txt", "json"])
def test_names_with_dots_and_spaces(tmp_path, stem, kind):
    photos(tmp_path, f"{stem}.jpg", "a.jpg")
    write(tmp_path / f"._{stem}.{kind}", b"\0\5\26\7")
    content = dict(
        xml=voc_xml([("keg", 21, 17, 60, 48)], filename=f"{stem}.jpg"),
        txt="keg 0 0 0 20 16 60 48",
        json=coco_json([dict(bbox=BOX)], [(1, "keg")], [f"{stem}.jpg"]),
    )
    write(tmp_path / f"{stem}.{kind}", content[kind])
    dataset = inspect_dataset(tmp_path)
    assert boxes(dataset) == {stem: KEG}
    assert [problem.kind for problem in dataset.problems] == ["unused image"]


def test_a_hidden_copy_does_not_annotate_twice(tmp_path):
    photos(tmp_path, "a.jpg")
    write(tmp_path / "a.xml", voc_xml([("keg", 21, 17, 60, 48)]))
    write(tmp_path / ".a.xml", voc_xml([("keg", 1, 1, 9, 9)]))
    assert boxes(read_dataset(tmp_path)) == {"a": KEG}


def test_a_name_too_long_for_the_output_is_refused_at_once(tmp_path):
    names = ["é" * 125 + ".jpg", "é" * 125 + "x.jpg"]
    photos(tmp_path, *names)
    dataset = inspect_dataset(write(tmp_path / "c.json", coco_json([dict(bbox=BOX)], images=names)))
    assert [sample.path.name for sample in dataset.samples] == names[:1]
    assert "its id has 251 bytes" in dataset.problems[0].message


def test_an_empty_cell_does_not_shift_mots_columns(tmp_path):
    photos(tmp_path, "img1/000001.jpg")
    write(tmp_path / "gt/gt.txt", "1,1,,16,40,32,1,1,1\n1,2,20,16,40,32,1,1,1")
    with pytest.raises(InputError, match=r"line 1: .* does not have 9 values"):
        read_dataset(tmp_path)
