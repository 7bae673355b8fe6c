"""One data set, as every tool saves it: in any layout, letter case, encoding and state."""

import csv
import io
import json
import random
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from support import voc_xml, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.annotations import text
from mmseg_a2gnn.annotations.dataset import inspect_dataset, read_dataset

CLASSES = ["keg", "jarre_fêlée"]
W, H = 50, 40


@dataclass
class Photo:
    """``name`` is as the annotations have it, and a box is its class, x, y, width and height."""

    name: str
    boxes: list

    @property
    def stem(self):
        return Path(self.name).stem


@cache
def image_bytes(suffix):
    stream = io.BytesIO()
    Image.effect_noise((W, H), 40).save(stream, {".jpg": "JPEG", ".png": "PNG"}[suffix])
    return stream.getvalue()


def dumps(data):
    return json.dumps(data, ensure_ascii=False)


def table(header, rows):
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([header.split(","), *rows])
    return stream.getvalue()


def each_box(photos):
    return [(photo, *box) for photo in photos for box in photo.boxes]


def voc(p):
    objects = [(n, x + 1, y + 1, x + w, y + h) for n, x, y, w, h in p.boxes]
    return ".xml", voc_xml(objects, (W, H), p.name)


def labelme(p):
    shapes = [
        dict(label=n, shape_type="rectangle", points=[[x + w, y], [x, y + h]])
        for n, x, y, w, h in p.boxes
    ]
    return ".json", dumps(dict(shapes=shapes, imagePath=f"..\\gone\\{p.name}", imageData=None))


def yolo(p):
    return ".txt", "".join(
        f"{CLASSES.index(n)} {(x + w / 2) / W:.6f} {(y + h / 2) / H:.6f} {w / W:.6f} {h / H:.6f}\n"
        for n, x, y, w, h in p.boxes
    )


def kitti(p):
    line = "{} 0.00 0 -1.57 {} {} {} {} 1.6 1.6 3.2 -0.6 1.7 46.7 -1.59\n"
    return ".txt", "".join(line.format(n, x, y, x + w, y + h) for n, x, y, w, h in p.boxes)


def dota(p):
    lines = [f"{x} {y} {x + w} {y} {x + w} {y + h} {x} {y + h} {n} 0" for n, x, y, w, h in p.boxes]
    return ".txt", "\n".join(["imagesource:GoogleEarth", "gsd:0.14", *lines])


def coco(photos):
    boxes = [
        dict(id=i, image_id=photos.index(p), category_id=CLASSES.index(n) + 1, bbox=box)
        for i, (p, n, *box) in enumerate(each_box(photos), 1)
    ]
    images = [dict(id=i, file_name=p.name, width=W, height=H) for i, p in enumerate(photos)]
    names = [dict(id=i, name=name) for i, name in enumerate(CLASSES, 1)]
    return ".json", dumps(dict(images=images, annotations=boxes, categories=names))


def cvat(photos):
    box = '<box label="{}" xtl="{}" ytl="{}" xbr="{}" ybr="{}"/>'
    images = [
        f'<image name="{p.name}" width="{W}" height="{H}">'
        + "".join(box.format(n, x, y, x + w, y + h) for n, x, y, w, h in p.boxes)
        + "</image>"
        for p in photos
    ]
    return ".xml", f"<annotations>{''.join(images)}</annotations>"


def regions(p):
    return [
        dict(x=100 * x / W, y=100 * y / H, width=100 * w / W, height=100 * h / H, rotation=0)
        | dict(rectanglelabels=[n])
        for n, x, y, w, h in p.boxes
    ]


SIZE = dict(original_width=W, original_height=H)


def label_studio(photos):
    def task(p):
        results = [dict(SIZE, type="rectanglelabels", value=value) for value in regions(p)]
        data = dict(image=f"/data/upload/3/0a1b2c3d-{Path(p.name).name}")
        if "/" in p.name:
            data = dict(image=f"/data/local-files/?d={p.name}")
        return dict(data=data, annotations=[dict(result=results, was_cancelled=False)])

    return ".json", dumps(list(map(task, photos)))


def label_studio_min(photos):
    rows = [dict(img=f"s3://bucket/{p.name}", box=[r | SIZE for r in regions(p)]) for p in photos]
    return ".json", dumps([dict(row, id=1, annotator=1, annotation_id=1) for row in rows])


def label_studio_csv(photos):
    rows = [(1, 1, p.name, dumps([r | SIZE for r in regions(p)])) for p in photos]
    return ".csv", table("annotation_id,annotator,image,label", rows)


def via_regions(p):
    return [
        dict(
            shape_attributes=dict(name="rect", x=x, y=y, width=w, height=h),
            region_attributes=dict(quality="good", label=n),
        )
        for n, x, y, w, h in p.boxes
    ]


def via1(photos):
    images = {
        p.name: dict(filename=p.name, regions=dict(enumerate(via_regions(p)))) for p in photos
    }
    return ".json", dumps(images)


def via2(photos):
    images = {p.name: dict(filename=p.name, regions=via_regions(p)) for p in photos}
    return ".json", dumps(dict(_via_settings={}, _via_img_metadata=images))


def via2_csv(photos):
    rows = [(p.name, 9, "{}", *map(dumps, r.values())) for p in photos for r in via_regions(p)]
    header = "filename,file_size,file_attributes,region_shape_attributes,region_attributes"
    return ".csv", table(header, rows)


VIA3_ATTRIBUTES = {"1": dict(aname="Class", type=3, options=dict(enumerate(CLASSES)))}


def via3(photos):
    metadata = {
        f"m{i}": dict(vid=str(photos.index(p)), z=[], xy=[2, *box], av={1: str(CLASSES.index(n))})
        for i, (p, n, *box) in enumerate(each_box(photos))
    }
    files = {i: dict(fid=i, fname=p.name) for i, p in enumerate(photos)}
    views = {i: dict(fid_list=[i]) for i in files}
    return ".json", dumps(
        dict(attribute=VIA3_ATTRIBUTES, file=files, view=views, metadata=metadata)
    )


def via3_csv(photos):
    rows = [
        ("m", dumps([p.name]), 0, "[]", dumps([2, *box]), dumps({1: str(CLASSES.index(n))}))
        for p, n, *box in each_box(photos)
    ]
    header = "metadata_id,file_list,flags,temporal_coordinates,spatial_coordinates,metadata"
    remark = f"# ATTRIBUTE = {dumps(VIA3_ATTRIBUTES)}\n"
    return ".csv", remark + table(f"# CSV_HEADER = {header}", rows)


def createml(photos):
    def box(n, x, y, w, h):
        return dict(label=n, coordinates=dict(x=x + w / 2, y=y + h / 2, width=w, height=h))

    entries = [dict(image=p.name, annotations=[box(*b) for b in p.boxes]) for p in photos]
    return ".json", dumps(entries)


def tensorflow(photos):
    rows = [(p.name, W, H, n, x, y, x + w, y + h) for p, n, x, y, w, h in each_box(photos)]
    return ".csv", table("filename,width,height,class,xmin,ymin,xmax,ymax", rows)


def open_images(photos):
    rows = [
        (p.name[:-4], n, 1, x / W, (x + w) / W, y / H, (y + h) / H, 0)
        for p, n, x, y, w, h in each_box(photos)
    ]
    return ".csv", table("ImageID,LabelName,Confidence,XMin,XMax,YMin,YMax,IsGroupOf", rows)


def makesense(photos):
    header = "label_name,bbox_x,bbox_y,bbox_width,bbox_height,image_name,image_width,image_height"
    return ".csv", table(header, [(n, *box, p.name, W, H) for p, n, *box in each_box(photos)])


def centres(photos):
    rows = [
        (p.name, n, (x + w / 2) / W, (y + h / 2) / H, w / W, h / H)
        for p, n, x, y, w, h in each_box(photos)
    ]
    return ".csv", table("image,label,x_center,y_center,width,height", rows)


def keras(photos):
    def box(n, x, y, w, h):
        return f" {x},{y},{x + w},{y + h},{CLASSES.index(n)}"

    return ".txt", "".join(p.name + "".join(box(*b) for b in p.boxes) + "\n" for p in photos)


PER_IMAGE = [voc, labelme, yolo, kitti, dota]
TABLES = [label_studio_csv, via2_csv, via3_csv, tensorflow, open_images, makesense, centres]
JSONS = [coco, label_studio, label_studio_min, via1, via2, via3, createml]
FORMATS = [*PER_IMAGE, *TABLES, *JSONS, cvat, keras]
#: The folders of a split's images, and of its annotations.
LAYOUTS = [
    ("{}", "{}"),
    ("images/{}", "labels/{}"),
    ("{}/images", "{}/labels"),
    ("JPEGImages/{}", "Annotations/{}"),
    ("set/{}/pictures", "set/{}/boxes"),
    ("photos/{}", "drawn/{}"),
]


def random_photos(rng):
    def box():
        x, y = rng.randrange(W - 9), rng.randrange(H - 9)
        return rng.choice(CLASSES), x, y, rng.randint(3, W - x - 1), rng.randint(3, H - y - 1)

    stems = rng.sample(["0001", "b.v2", "Café 3", "dD"], rng.randint(2, 3))
    return [
        Photo(stem + rng.choice([".jpg", ".png"]), [box() for _ in range(rng.randint(1, 3))])
        for stem in stems
    ]


def export(root, writer, rng):
    """Writes a random data set. Returns each image's boxes, and the annotation files."""
    layout, expected, files, whole = rng.choice(LAYOUTS), {}, [], []
    case = rng.choice([str, str, str.upper, str.lower, str.title])
    one_file = writer not in PER_IMAGE and rng.random() < 0.4

    def save(path, suffix, content):
        files.append(write(path.with_name(path.name + case(suffix)), content))

    for split in rng.sample(["train", "validation", "night", "Clip 2"], rng.randint(1, 2)):
        images, labels = (root / case(folder.format(split)) for folder in layout)
        photos = random_photos(rng)
        for photo in photos:
            content = image_bytes(photo.name[-4:]) + rng.randbytes(4)
            expected[write(images / case(photo.name), content)] = photo.boxes
            whole.append(Photo(f"{layout[0].format(split)}/{photo.name}", photo.boxes))
            if writer in PER_IMAGE:
                save(labels / photo.stem, *writer(photo))
        if writer not in PER_IMAGE and not one_file:
            save(*rng.choice([[labels / "export"], [root / split]]), *writer(photos))
    if one_file:
        save(root / "export", *writer(whole))
    if writer in (yolo, keras):
        write(root / "classes.txt", "\n".join(CLASSES))
    return expected, files


def boxes_by_image(dataset):
    return {
        sample.path: [(dataset.classes[b.label], *b.bbox) for b in sample.boxes]
        for sample in dataset.samples
    }


@pytest.mark.parametrize("writer", FORMATS)
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32))
def test_every_format_gives_the_same_boxes(tmp_path_factory, writer, seed):
    root = tmp_path_factory.mktemp("export") / "data"
    expected, files = export(root, writer, random.Random(seed))
    dataset = inspect_dataset(root)
    assert [p for p in dataset.problems if p.kind != "duplicate id"] == []
    assert boxes_by_image(dataset) == expected
    assert len({s.id.casefold() for s in dataset.samples}) == len(expected)
    assert len({s.file_name for s in dataset.samples}) == len(expected)
    assert all(s.path.stem in s.id for s in dataset.samples)
    counts = dataset.books.counts
    assert counts["shapes"] == {"used": sum(map(len, expected.values()))}
    assert counts["images"] == {"used": len(expected)}
    assert counts["annotation files"] == {"used": len(files) + (writer in (yolo, keras))}


@pytest.mark.parametrize("writer", FORMATS)
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32))
def test_a_lost_or_damaged_file_is_named(tmp_path_factory, writer, seed):
    root, rng = tmp_path_factory.mktemp("export") / "data", random.Random(seed)
    expected, files = export(root, writer, rng)
    victim, how = rng.choice([*expected, *files]), rng.choice(["removed", "cut", "overwritten"])
    if how == "removed":
        victim.unlink()
    elif how == "cut" and victim.suffix.lower() not in (".txt", ".csv"):
        victim.write_bytes(victim.read_bytes()[: victim.stat().st_size // 2])
    else:
        victim.write_bytes(b"\x89 not what it was \xff" + rng.randbytes(9).hex().encode())
    try:
        dataset = inspect_dataset(root)
        said, read = "\n".join(map(str, dataset.problems)), boxes_by_image(dataset)
    except InputError as error:
        said, read = str(error), {}
    if how != "removed":
        assert str(victim) in said
    elif victim in expected or (writer in PER_IMAGE):
        assert victim.stem.casefold() in said.casefold()
    else:  # nothing knows its name any more, but its images are left over
        assert "no labels" in said or "in no annotation file" in said
    assert all(boxes in ([], expected[path]) for path, boxes in read.items())


def one_file(root, writer):
    photo = Photo("a.jpg", [(CLASSES[1], 5, 4, 20, 30), (CLASSES[0], 1, 2, 3, 4)])
    suffix, content = writer(photo if writer in PER_IMAGE else [photo])
    write(root / "classes.txt", "\n".join(CLASSES))
    image = write(root / "a.jpg", image_bytes(".jpg"))
    return write(root / f"a{suffix}", content), {image: photo.boxes}


@pytest.mark.parametrize("writer", FORMATS)
def test_encodings(tmp_path, writer):
    path, expected = one_file(tmp_path, writer)
    content = path.read_text("utf-8").replace("\n", "\r\n")
    for encoding in "utf-8-sig", "utf-16", "utf-16-be", "cp1252":
        path.write_bytes(content.encode(encoding))
        assert boxes_by_image(read_dataset(tmp_path, encoding="cp1252")) == expected
    if writer not in (yolo, keras):  # their files have only numbers
        with pytest.raises(InputError, match=f"{path.name}: .*--encoding"):
            read_dataset(tmp_path)


@pytest.mark.parametrize("writer", TABLES)
@pytest.mark.parametrize("separator", ";\t|")
def test_tables_as_spreadsheets_save_them(tmp_path, writer, separator):
    path, expected = one_file(tmp_path, writer)
    *remarks, header, first = path.read_text("utf-8").splitlines()[: 2 + (writer is via3_csv)]
    rest = path.read_text("utf-8").splitlines()[len(remarks) + 2 :]
    header, first, *rest = csv.reader([header.upper(), first, *rest])
    stream, empty = io.StringIO(), [""] * len(header)
    rows = [["Boxes, May"], empty, header, first, [], empty, *rest, empty]
    csv.writer(stream, delimiter=separator).writerows(rows)
    write(path, "\n".join([*remarks, stream.getvalue()]))
    assert boxes_by_image(read_dataset(tmp_path)) == expected


@pytest.mark.parametrize("writer", [kitti, dota, yolo])
@pytest.mark.parametrize("separator", [",", ";", "\t", "  ", ", "])
def test_lines_with_other_separators_and_a_title(tmp_path, writer, separator):
    path, expected = one_file(tmp_path, writer)
    lines = path.read_text("utf-8").replace(" ", separator).splitlines()
    write(path, "\n\n".join(["Objects of May 2024"] * (writer is not yolo) + lines))
    assert boxes_by_image(read_dataset(tmp_path)) == expected


@pytest.mark.parametrize("writer", FORMATS)
def test_limits(tmp_path, writer, monkeypatch):
    path, _ = one_file(tmp_path, writer)
    content, deep = path.read_text("utf-8"), "[" * 65 + "]" * 65
    if writer in (*JSONS, labelme, label_studio_csv, via2_csv):
        key = '""deep""' if writer in TABLES else '"deep"'
        write(path, content.replace('{"', f'{{{key}: {deep}, "', 1))
        with pytest.raises(InputError, match=f"{path.name}: .*nested more than 64"):
            read_dataset(tmp_path)
    monkeypatch.setattr(text, "MAX_ANNOTATION_BYTES", 20)
    with pytest.raises(InputError, match=f"{path.name}: is larger than"):
        read_dataset(tmp_path)


@pytest.mark.parametrize("writer", FORMATS)
def test_no_value_makes_a_reader_crash(tmp_path, writer):
    path, _ = one_file(tmp_path, writer)
    content, rng = path.read_text("utf-8"), random.Random(0)
    words = list(re.finditer(r'"[^"]*"|\[[^\[\]]*\]|\{[^{}]*\}|[\w.]+', content))
    odd = ["", "null", "NaN", "-1", "1e99", "[]", "{}", "[[]]", "true", '""', '".."', '"/"', "[1]"]
    for _ in range(100):
        word = rng.choice(words)
        write(path, content[: word.start()] + rng.choice(odd) + content[word.end() :])
        try:
            dataset = inspect_dataset(path)
        except InputError:
            continue
        assert dataset.samples or any(p.severity == "error" for p in dataset.problems)
