"""Each format, and each flaw that people's files have, against the right value."""

import json

import numpy as np
import pytest
from PIL import Image, ImageOps
from support import coco_json, inspect_dataset, picture, read_dataset, shared, voc_xml, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.data.annotations.validation import samples
from mmseg_a2gnn.data.images.reading import read_image

BOX = (10, 20, 30, 40)


def as_voc(boxes, size=(128, 96)):
    return "a.xml", voc_xml(
        [(n, a + (a <= c), b + (b <= d), c + (a > c), d + (b > d)) for n, a, b, c, d in boxes], size
    )


def as_coco(boxes, size=(128, 96)):
    names = list(dict.fromkeys(box[0] for box in boxes))
    entries = [
        dict(category_id=names.index(n) + 1, bbox=[a, b, c - a, d - b]) for n, a, b, c, d in boxes
    ]
    return "a.json", coco_json(entries, enumerate(names, 1), size=size)


def as_labelme(boxes, size=(128, 96)):
    shapes = [
        dict(label=n, points=[[a, b], [c, d]], shape_type="rectangle") for n, a, b, c, d in boxes
    ]
    return "a.json", dict(
        shapes=shapes, imagePath="..\\x\\a.jpg", imageWidth=size[0], imageHeight=size[1]
    )


def as_cvat(boxes, size=(128, 96)):
    items = "".join(
        f'<box label="{n}" xtl="{a}" ytl="{b}" xbr="{c}" ybr="{d}"/>' for n, a, b, c, d in boxes
    )
    return (
        "all.xml",
        f'<annotations><image name="a.jpg" width="{size[0]}" height="{size[1]}">'
        f"{items}</image></annotations>",
    )


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "a.jpg", picture(0)[0])
    return tmp_path


@pytest.fixture(params=[as_voc, as_coco, as_labelme, as_cvat])
def save(request, folder):
    def saved(*args):
        name, content = request.param(*args)
        return write(folder / name, content)

    return saved


def boxes_of(dataset):
    return [(dataset.classes[b.label], b.bbox) for s in dataset.samples for b in s.boxes]


def kinds(dataset):
    return {problem.kind for problem in dataset.problems}


def test_a_clean_file(save):
    dataset = read_dataset(save([("pen", 10.5, 20, 40, 60)]).parent)
    assert (dataset.classes, dataset.problems) == (["background", "pen"], [])
    assert boxes_of(dataset) == [("pen", (10.5, 20, 29.5, 40))]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings(save, encoding):
    path = save([("chèvre", 10, 20, 40, 60)])
    path.write_bytes(("\r\n" + path.read_text("utf-8")).encode(encoding))
    assert boxes_of(read_dataset(path)) == [("chèvre", BOX)]


def test_a_size_of_zero_comes_from_the_image_and_a_wrong_one_is_refused(save):
    sample = read_dataset(save([("pen", 10, 20, 40, 60)], (0, 0))).samples[0]
    assert (sample.width, sample.height) == (128, 96)
    with pytest.raises(InputError, match="is 128x96, but was annotated at 256x192"):
        read_dataset(save([("pen", 10, 20, 40, 60)], (256, 192)))


@pytest.mark.parametrize(
    "written, read", [("Pen ", "pen"), ("\uff50\uff45\uff4e", "pen"), ("pen.", "pen.")]
)
def test_spellings_are_one_class_or_at_least_pointed_out(save, written, read):
    dataset = read_dataset(save([("pen", 10, 20, 40, 60), (written, 10, 20, 40, 60)]))
    assert boxes_of(dataset) == [("pen", BOX), (read, BOX)]
    assert kinds(dataset) == {"class spelling"}


def test_a_file_without_images_is_named(tmp_path):
    empty = write(tmp_path / "empty.json", dict(images=[], categories=[]))
    with pytest.raises(InputError, match=r"empty\.json: names no image"):
        read_dataset(empty)


def test_boxes_are_repaired_or_left_out_and_listed(save):
    dataset = read_dataset(
        save([("a", 40, 60, 10, 20), ("a", 100, 20, 140, 60), ("a", 200, 0, 210, 9)])
    )
    assert boxes_of(dataset) == [("a", BOX), ("a", (100, 20, 28, 40))]
    assert kinds(dataset) >= {"box outside", "empty box"}


def test_a_file_cut_short_is_named(save):
    path = save([("pen", 10, 20, 40, 60)])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=f"{path.name}: .*cut short"):
        read_dataset(path.parent)


def test_limits(save, monkeypatch):
    with pytest.raises(InputError, match="255 classes"):
        read_dataset(save([(f"c{i}", 10, 20, 40, 60) for i in range(255)]))
    monkeypatch.setattr(samples, "MAX_BOXES", 2)
    with pytest.raises(InputError, match="3 shapes; the limit is 2"):
        read_dataset(save([("pen", 10, 20, 40, 60)] * 3))


def rotated_photo(path, orientation):
    """Stores a white box at ``BOX``, and returns the upright picture."""
    pixels, exif = np.zeros((96, 128, 3), np.uint8), Image.Exif()
    pixels[20:60, 10:40], exif[274] = 255, orientation
    Image.fromarray(pixels).save(path, exif=exif, quality=98)
    return np.array(ImageOps.exif_transpose(Image.open(path)))[..., 0] > 128


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("applied", [True, False])
def test_boxes_land_on_their_objects_under_exif(save, folder, orientation, applied):
    upright = rotated_photo(folder / "a.jpg", orientation)
    x0, y0, x1, y1 = Image.fromarray(upright).getbbox()
    box, size = (
        ((x0, y0, x1, y1), upright.shape[::-1]) if applied else ((10, 20, 40, 60), (128, 96))
    )
    path = save([("a", *box)], size)
    can_be_told = orientation > 4
    assert ("EXIF rotation" in kinds(read_dataset(path))) != can_be_told
    dataset = read_dataset(path, exif="auto" if can_be_told or applied else "ignored")
    assert boxes_of(dataset) == [("a", (x0, y0, x1 - x0, y1 - y0))]
    assert np.array_equal(read_image(folder / "a.jpg")[..., 0] > 128, upright)


def test_voc_parts_order_and_decimal_commas(folder):
    corners = "<xmin>1</xmin><ymin>1</ymin><xmax>5</xmax><ymax>5</ymax>"
    part = f"<part><name>head</name><bndbox>{corners}</bndbox></part>"
    box = "<bndbox><ymax>60</ymax><xmax>40</xmax><ymin> 21 </ymin><xmin>26,7</xmin></bndbox>"
    dataset = read_dataset(
        write(
            folder / "a.xml",
            f"<annotation><object>{part}{box}<name>person</name></object></annotation>",
        )
    )
    assert boxes_of(dataset) == [("person", (25.7, 20, 14.3, 40))]
    assert (len(dataset.classes), dataset.classes[15]) == (21, "person")


def test_coco_ids_crowds_and_empty_boxes(folder):
    entries = [
        dict(category_id=7, bbox=BOX),
        dict(category_id=3, bbox=BOX, iscrowd=1),
        dict(category_id=3, bbox=[5, 5, 0, 9]),
    ]
    dataset = read_dataset(
        write(folder / "a.json", coco_json(entries, [(7, "b"), (0, "unused"), (3, "a")]))
    )
    assert dataset.classes == ["background", "b", "unused", "a"]
    assert dataset.category_ids == {1: 7, 2: 0, 3: 3}
    assert (boxes_of(dataset), [c.label for c in dataset.samples[0].crowds]) == ([("b", BOX)], [3])
    assert kinds(dataset) == {"empty box", "crowds"}
    reordered = read_dataset(folder / "a.json", classes=["a", "b"])
    assert (reordered.category_ids, boxes_of(reordered)) == ({1: 3, 2: 7}, [("b", BOX)])


@pytest.mark.parametrize("names", ["[cat, no]", "{0: cat, 1: no}"])
def test_yolo_data_yaml(tmp_path, names):
    for image in "train/images/a.jpg", "train/images/empty.jpg", "valid/images/b.png":
        write(tmp_path / image, picture(0)[0])
    write(tmp_path / "train/labels/a.txt", "1 0.5 0.5 0.25 0.5\r\n\r\n")
    write(tmp_path / "valid/labels/b.txt", "0 0.25 0.25 0.75 0.25 0.5 0.5")
    write(tmp_path / "data.yaml", f"train: ../train/images\nval: ../valid/images\nnames: {names}")
    assert boxes_of(read_dataset(tmp_path)) == [("no", (48, 24, 32, 48)), ("cat", (32, 24, 64, 24))]
    assert [s.id for s in read_dataset(tmp_path, split="train").samples] == ["a", "empty"]
    write(tmp_path / "train/labels/a.txt", "1 64 48 32 48")
    with pytest.raises(InputError, match="a.txt: line 1: .*not pixels"):
        read_dataset(tmp_path)


@pytest.mark.parametrize(
    "mode, suffix",
    [
        ("L", "jpg"),
        ("P", "png"),
        ("RGBA", "png"),
        ("CMYK", "jpg"),
        ("I;16", "png"),
        ("I;16", "tif"),
    ],
)
def test_image_modes(tmp_path, mode, suffix):
    ramp = np.tile(np.arange(0, 256, 2, dtype=np.uint8), (96, 1))
    image = (
        Image.fromarray(ramp.astype(np.uint16) * 16)
        if mode == "I;16"
        else Image.fromarray(ramp).convert(mode)
    )
    image.save(tmp_path / f"a.{suffix}")
    sample = read_dataset(write(tmp_path / "a.xml", voc_xml([("a", 1, 1, 9, 9)]))).samples[0]
    assert np.abs(read_image(sample.path).astype(int) - ramp[..., None]).max() < 6


def test_all_problems_come_in_one_pass_and_skip_bad_keeps_the_rest(folder):
    names = "a.jpg", "gone.jpg", "short.jpg", "x/b.jpg", "y/b.jpg"
    for name in names[2:]:
        write(
            folder / name, (folder / "a.jpg").read_bytes()[: 1500 if name == "short.jpg" else None]
        )
    path = write(folder / "a.json", coco_json([dict(bbox=BOX)], images=names))
    with pytest.raises(InputError, match=r"(?s)short.jpg.*gone.jpg"):
        read_dataset(path)
    kept = read_dataset(path, skip_bad=True).samples
    assert [sample.id for sample in kept] == ["a", "x__b", "y__b"]


@pytest.mark.parametrize(
    "name, text",
    [
        ("a.json", "[" * 100_000),
        ("a.xml", "<annotation>" + "<a>" * 999 + "</a>" * 999 + "</annotation>"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY b "c">]><annotation>&b;</annotation>'),
    ],
    ids=["deep JSON", "deep XML", "entities"],
)
def test_nesting_and_entities_are_refused(folder, name, text):
    with pytest.raises(InputError, match="nested|entities"):
        read_dataset(write(folder / name, text))


def test_the_five_exports_agree():
    root = shared("data/exports/one_set_five_ways")
    exports = ["cvat_xml", "cvat_voc", "cvat_yolo", "cvat_coco", "labelme"]
    first, *others = (
        sorted(boxes_of(read_dataset(root / name, skip_bad=True))) for name in exports
    )
    assert len(first) > 9
    for boxes in others:
        assert [name for name, _ in boxes] == [name for name, _ in first]
        assert np.abs(np.subtract([b for _, b in boxes], [b for _, b in first])).max() <= 1
    with pytest.raises(InputError, match="several data sets: cvat_coco, "):
        inspect_dataset(root)


@pytest.mark.parametrize(
    "name, classes, images", [("labelimg_voc", "raccoon", 3), ("roboflow_coco", "pen", 5)]
)
def test_real_exports(a2gnn, name, classes, images):
    found = json.loads(a2gnn("check", shared(f"data/exports/{name}"), "--json").out)
    assert (found["classes"], len(found["images"])) == (["background", classes], images)
