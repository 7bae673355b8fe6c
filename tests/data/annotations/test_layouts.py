"""Which files are read, which image each is about, and the account of the rest."""

import base64
import json
import subprocess
import sys

import numpy as np
import pytest
from support import coco_json, inspect_dataset, read_dataset, voc_xml, write

from mmseg_a2gnn import InputError

LINE, XML = "0 .25 .25 .25 .25", voc_xml([("keg", 9, 9, 16, 16)], (32, 32))
NAMES = "names: [keg]\n"


def coco(*images):
    boxes = [dict(image_id=i, bbox=[8, 8, 8, 8]) for i in range(1, len(images) + 1)]
    return coco_json(boxes, [(1, "keg")], images, (32, 32))


def build(root, names, files=()):
    """Each of ``names`` gets an image of its own, or one box."""
    for index, name in enumerate(names.split()):
        content = {"txt": LINE, "xml": XML}.get(name[-3:].lower())
        write(root / name, content or np.full((32, 32), 9 * index, np.uint8))
    for name, content in dict(files).items():
        write(root / name, content)
    return root


def found(root, data="", **options):
    samples = read_dataset(root / data, **options).samples
    return {s.id: (s.path.relative_to(root).as_posix(), len(s.boxes)) for s in samples}


def said(dataset):
    return "\n".join(map(str, dataset.problems))


def test_path_before_name_before_stem(tmp_path):
    build(tmp_path, "x/a.jpg y/a.jpg a.png", {"all.json": coco("x/a.jpg")})
    for winner in "x/a.jpg", "y/a.jpg", "a.png":
        assert found(tmp_path, "all.json") == {"a": (winner, 1)}
        (tmp_path / winner).unlink()


@pytest.mark.parametrize("images", ["x/a.jpg y/a.jpg", "a.bmp a.png"])
def test_two_equal_matches_are_named(tmp_path, images):
    with pytest.raises(InputError, match=" or .*".join(images.split())):
        read_dataset(build(tmp_path, images, {"all.json": coco("a.jpg")}))


def test_the_export_comes_before_its_neighbours(tmp_path):
    yaml = f"train: ../train/images\nval: ../valid/images\n{NAMES}"
    theirs = "train/images/b.jpg train/labels/b.txt valid/images/c.jpg valid/labels/c.txt"
    build(
        tmp_path, f"{theirs} set/train/images/a.jpg set/train/labels/a.txt", {"set/data.yaml": yaml}
    )
    assert found(tmp_path, "set") == {"a": ("set/train/images/a.jpg", 1)}
    write(tmp_path / "set/all.json", coco(str(tmp_path / "train/images/a.jpg")))
    build(tmp_path, "other.jpg train/images/a.jpg")
    assert found(tmp_path, "set/all.json") == {"a": ("set/train/images/a.jpg", 1)}


def test_a_lost_image_is_not_replaced_by_a_mask_or_a_namesake(tmp_path):
    build(tmp_path, "v/Annotations/a.xml v/SegmentationClass/a.png s/train/a.xml s/val/a.jpg")
    for data, words in ("v", "taken for a mask"), ("s", "another split"):
        with pytest.raises(InputError, match=words):
            read_dataset(tmp_path / data)


def test_only_images_that_share_a_stem_get_longer_ids(tmp_path):
    names = (
        "train/images/1.jpg train/labels/1.txt val/images/1.jpg val/labels/1.txt val/images/2.jpg"
    )
    build(tmp_path, names, {"data.yaml": f"train: train/images\nval: val/images\n{NAMES}"})
    assert found(tmp_path) == {
        "2": ("val/images/2.jpg", 0),
        "train__1": ("train/images/1.jpg", 1),
        "val__1": ("val/images/1.jpg", 1),
    }
    assert list(found(tmp_path, split="train")) == ["1"]
    for line in "val__1", "val/images/1.jpg":
        assert list(found(tmp_path, split=write(tmp_path / "ids", line))) == ["val__1"]
    clicks = write(tmp_path.parent / "c.csv", "val/1.jpg,1,1,keg\ntrain__1,2,2,keg")
    samples = read_dataset(tmp_path, supervision="point", weak=clicks).samples
    assert [[s.points[0, 0] for s in sample.strokes] for sample in samples] == [[], [2], [1]]


def test_longer_ids_never_meet_another_id(tmp_path):
    names = "x/a.jpg", "x/a.png", "y/a.jpg", "Y__a.jpg", "a.jpg"
    ids = found(build(tmp_path, " ".join(names), {"all.json": coco(*names)}))
    assert len({i.lower() for i in ids}) == 5 and {"Y__a", "x__a__png"} < set(ids)


def test_splits_of_any_name(tmp_path):
    names = "images/day/a.jpg labels/day/a.txt images/dusk/b.jpg labels/dusk/b.txt labels/x/c.txt"
    files = {
        "cellar.yaml": f"Day: day.txt\nlate: images/dusk\n{NAMES}",
        "day.txt": "data/images/day/a.jpg",
    }
    assert list(found(build(tmp_path, names, files))) == ["a", "b"]
    assert list(found(tmp_path, split="late")) == ["b"]
    assert "c.txt: is in no split of" in said(inspect_dataset(tmp_path))
    write(tmp_path / "attic.yaml", f"train: images/day\n{NAMES}")
    with pytest.raises(InputError, match="attic.yaml and .*cellar.yaml"):
        read_dataset(tmp_path)


def test_a_split_that_only_the_file_names(tmp_path):
    rows = "image,split,x1,y1,x2,y2\n1.jpg,Train,1,1,9,9\n1.jpg,Valid,1,1,9,9"
    build(tmp_path, "Train/1.jpg Valid/1.jpg", {"boxes.csv": rows})
    assert found(tmp_path, split="val") == {"1": ("Valid/1.jpg", 1)}


def test_samples_know_their_split(tmp_path):
    files = {"instances_train2017.json": coco("a.jpg")}
    build(tmp_path, "pics/a.jpg valid/b.jpg valid/b.xml test_1.jpg more/test_1.xml", files)
    assert [s.split for s in read_dataset(tmp_path).samples] == ["train2017", "valid", ""]


@pytest.mark.parametrize("files", [{"classes.txt": "keg"}, {"data.yaml": f"train: .\n{NAMES}"}])
def test_the_original_of_a_converted_photo_is_no_second_match(tmp_path, files):
    assert found(build(tmp_path, "a.jpg a.txt", files | {"a.HEIC": "?"})) == {"a": ("a.jpg", 1)}


@pytest.mark.parametrize("data", ["labels", "annotations/may"])
def test_the_name_of_the_users_own_folder_means_nothing(tmp_path, data):
    build(tmp_path / data, "pics/a.jpg", {"all.json": coco("a.jpg")})
    assert found(build(tmp_path, "other/a.jpg"), data) == {"a": (f"{data}/pics/a.jpg", 1)}


def test_check_does_without_torch(tmp_path):
    code = "import sys; from mmseg_a2gnn.cli.main import main; sys.exit(main(sys.argv[1:]))"
    code = "import sys; sys.modules['torch'] = None; " + code
    mask = dict(segmentation=dict(size=[32, 32], counts=[40, 9]))
    build(tmp_path, "a.tif", {"all.json": coco_json([mask], images=["a.tif"], size=(32, 32))})
    subprocess.run([sys.executable, "-c", code, "check", tmp_path], check=True)


def test_an_upload_prefix_is_matched_aloud_and_a_lone_label_is_named(tmp_path):
    build(
        tmp_path,
        "images/b.jpg labels/7f3e9a10-b.txt labels/gone.txt",
        {"data.yaml": f"train: images\n{NAMES}"},
    )
    assert found(tmp_path) == {"b": ("images/b.jpg", 1)}
    text = said(inspect_dataset(tmp_path))
    assert "'7f3e9a10-b' was taken for" in text and "gone.txt: the image 'gone' is not" in text


def test_copies_logs_and_our_own_output_change_nothing(tmp_path):
    before = read_dataset(build(tmp_path, "JPEGImages/a.jpg Annotations/a.xml"))
    extras = {
        "classes.txt": "urn",
        "all.json": coco("a.jpg"),
        "review/a.jpg": (tmp_path / "JPEGImages/a.jpg").read_bytes(),
        "review/a.json": dict(shapes=[], imagePath="a.jpg"),
        "work/scalars.json": "{}\n{}",
        "config.yaml": "[",
        "JPEGImages/c.txt": "a photo of a keg",
        "notes.csv": "a.jpg,blurred",
        "out/manifest.json": dict(generator="mmseg-a2gnn"),
        "out/instances.json": coco("a.jpg"),
    }
    after = read_dataset(
        build(tmp_path, "JPEGImages/c.jpg labels/a.txt old/b.xml out/masks/a.png", extras)
    )
    assert (after.samples, after.classes) == (before.samples, before.classes)
    for name in (
        "labels/a.txt",
        "old/b.xml",
        "all.json",
        "review/a.json",
        "scalars.json",
        "notes.csv",
    ):
        assert f"{name}: " in said(after)
    assert "/out/" not in said(after)


def test_check_ends_with_the_counts(tmp_path, a2gnn):
    files = {
        "README": "hello",
        "c.heic": "?",
        "d.xml": voc_xml([("keg", 1, 1, 9, 9), ("keg", 50, 1, 60, 9)], (0, 0), ""),
    }
    build(tmp_path, "a.jpg a.xml spare.jpg d.jpg masks/a.png", files)
    for name in "b.xml", "c.xml":
        write(tmp_path / name, voc_xml([("keg", 1, 1, 9, 9)], filename=""))
    assert a2gnn("check", tmp_path, "--skip-bad").out.splitlines()[-4:] == [
        "other files: 1 (1 holding no annotations)",
        "annotation files: 4 (3 used, 1 with errors)",
        "shapes: 5 (2 used, 1 on an image with errors, 1 without an image, 1 without area)",
        "images: 5 (2 used, 1 not decodable, 1 without annotations, 1 in a folder of masks)",
    ]
    report = json.loads(a2gnn("check", tmp_path, "--json", status=2).out)
    assert report["left_out"][str(tmp_path / "spare.jpg")] == "without annotations"
    assert [p["kind"] for p in report["problems"] if "c.heic" in p["file"]] == ["broken image"]


def test_links_are_followed_once(tmp_path):
    build(tmp_path, "store/a.jpg set/Annotations/a.xml")
    (tmp_path / "set/JPEGImages").symlink_to(tmp_path / "store")
    (tmp_path / "set/up").symlink_to(tmp_path)
    (tmp_path / "set/loop").symlink_to("loop")
    assert found(tmp_path, "set") == {"a": ("set/JPEGImages/a.jpg", 1)}


def test_an_embedded_image_serves_where_the_file_is_absent(tmp_path):
    data = (image := build(tmp_path, "a.png") / "a.png").read_bytes()
    shapes = [dict(label="keg", points=[[1, 1], [9, 9]], shape_type="rectangle")]
    embedded = base64.b64encode(data).decode()
    write(tmp_path / "a.json", dict(shapes=shapes, imagePath="a.png", imageData=embedded))
    (beside,) = read_dataset(tmp_path).samples
    image.unlink()
    (sample,) = read_dataset(tmp_path).samples
    assert (beside.path, sample.id, sample.path.read_bytes()) == (image, "a", data)
    assert [path.name for path in tmp_path.iterdir()] == ["a.json"]


@pytest.mark.parametrize("name, encoding", [("猫", "gbk"), ("花瓶", "gbk"), ("表", "cp932")])
def test_code_pages(tmp_path, name, encoding):
    def labelme(label, **more):
        shapes = [dict(label=label, points=[[1, 1], [9, 9]], shape_type="rectangle")]
        return json.dumps(dict(shapes=shapes, **more), ensure_ascii=False)

    unused = labelme("keg", imagePath=f"C:/{name}/{name}.jpg").encode(encoding)
    assert found(build(tmp_path, "a.jpg b.jpg", {"a.json": unused})) == {"a": ("a.jpg", 1)}
    write(tmp_path / "a.json", labelme(name).encode(encoding))
    write(tmp_path / "b.json", labelme(name))
    assert read_dataset(tmp_path, encoding=encoding).classes == ["background", name]
    with pytest.raises(InputError, match="--encoding: 'klingon' is not known"):
        read_dataset(tmp_path, encoding="klingon")
