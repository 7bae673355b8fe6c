"""Whatever a file holds, the outcome is a sound result or our own error."""

import json
import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import coco_json, inspect_dataset, picture, voc_xml, write

from mmseg_a2gnn import InputError

SHAPE = dict(label="a", points=[[1, 2], [30, 40]], shape_type="rectangle", group_id=1)
FILES = {
    "a.xml": ("box", voc_xml([("cat", 5, 6, 50, 60)])),
    "coco.json": ("box", coco_json([dict(bbox=[1, 2, 30, 40], iscrowd=0)])),
    "a.json": (
        "box",
        dict(shapes=[SHAPE], flags={}, imagePath="a.jpg", imageWidth=128, imageHeight=96),
    ),
    "cvat.xml": (
        "box",
        '<annotations><image name="a.jpg" width="128" height="96"><polygon label="a" group_id="1" '
        'points="1,2;9,3;5,8"/><box label="a" xtl="1" ytl="2" xbr="9" ybr="9"/>'
        "</image></annotations>",
    ),
    "a.txt": ("box", "0 0.5 0.5 0.2 0.2\n"),
    "data.yaml": ("box", "path: .\ntrain: [a, list.txt]\nnames: {0: a}\n"),
    "obj.data": ("box", "train = list.txt\nnames = classes.txt\n"),
    "clicks.csv": ("point", "image,x,y,class\na.jpg,3,4,cat\n"),
    "clicks.json": ("point", {"a": [dict(x=1, y=2, cls=3)]}),
    "a.csv": ("point", " ,Label,X,Y,Counter\n1,a.jpg:1,3,4,0\n"),
    "points.json": ("scribble", coco_json([dict(keypoints=[3, 4, 2])])),
    "tags.csv": ("tag", "image,tags,confidence\na.jpg,\"['cat', 'dog']\",1\n"),
    "_classes.csv": ("tag", "filename,cat,dog\na.jpg,1,0\n"),
    "gt.txt": ("box", "1,1,5,6,30,40,1,1,1\n"),
    "lines.xml": (
        "scribble",
        "<annotation><filename>a.jpg</filename><polygon><tag>a</tag>"
        "<point><X>1</X><Y>2</Y></point></polygon></annotation>",
    ),
    "a.jpg": ("box", None),
}
TOKENS = [
    "", "null", "NaN", "-1", "0", "1e999", "9" * 5000, "[]", "{}", "[[]]", "true", '""',
    '"/"', "..",
    '"\\u0000"', '"\\ud800"', "\0", "²", "x" * 300, '"' + "x" * 300 + '"',
    "-0.5", '"', "<", ",", ".",
]  # fmt: skip


def mutate(data, rng):
    words = list(re.finditer(rb'"[^"]*"|\[[^\[\]]*\]|[\w.]+', data))
    start = rng.randrange(len(data) + 1)
    if words and rng.random() < 0.8:
        word = rng.choice(words)
        return data[: word.start()] + rng.choice(TOKENS).encode() + data[word.end() :]
    return data[:start] + rng.randbytes(rng.randrange(3)) + data[start + rng.choice([1, 9, 9999]) :]


@pytest.mark.parametrize("name", FILES)
def test_mutated_files(tmp_path, name):
    supervision, content = FILES[name]
    write(tmp_path / "a.jpg", picture(0)[0])
    for other, text in ("classes.txt", "a"), ("a.txt", FILES["a.txt"][1]), ("list.txt", "a.jpg"):
        write(tmp_path / other, text)
    path = write(tmp_path / name, content) if content else tmp_path / name
    clean, rng, read = path.read_bytes(), random.Random(0), 0
    for _ in range(250):
        path.write_bytes(mutate(clean if rng.random() < 0.6 else mutate(clean, rng), rng))
        try:
            dataset = inspect_dataset(
                tmp_path if name in ("a.txt", "a.jpg") else path,
                supervision=supervision,
                classes="voc" if supervision == "point" else None,
            )
        except InputError:
            continue
        read += bool(dataset.samples)
        json.dumps([dataset.classes, list(map(str, dataset.problems))], ensure_ascii=False).encode()
        for sample in dataset.samples:
            assert max(sample.labels, default=0) < len(dataset.classes)
            for x, y, w, h in (box.bbox for box in sample.boxes):
                assert 0 <= x < x + w <= sample.width + 1e-4
                assert 0 <= y < y + h <= sample.height + 1e-4
    assert read


@given(st.integers(0, 126), st.integers(0, 94), st.integers(1, 128), st.integers(1, 96))
def test_a_box_reads_the_same_from_voc_coco_and_yolo(tmp_path_factory, x, y, w, h):
    folder, w, h = tmp_path_factory.mktemp("box"), min(w, 128 - x), min(h, 96 - y)
    write(folder / "a.jpg", picture(0)[0])
    write(
        folder / "a.txt",
        f"0 {(x + w / 2) / 128:.6f} {(y + h / 2) / 96:.6f} {w / 128:.6f} {h / 96:.6f}",
    )
    files = {
        "a.xml": voc_xml([("cat", x + 1, y + 1, x + w, y + h)]),
        "a.json": coco_json([dict(bbox=[x, y, w, h])]),
        "list.txt": "a.jpg",
    }
    for name, content in files.items():
        dataset = inspect_dataset(write(folder / name, content), classes=["cat"])
        assert (dataset.samples[0].boxes[0].bbox, dataset.problems) == ((x, y, w, h), [])
