"""Scribbles, clicks and tags, as people and their tools save them."""

import json
from dataclasses import fields
from inspect import signature

import numpy as np
import pytest
import tifffile
from PIL import Image
from support import A2GNN, coco_json, picture, read_dataset, run, voc_xml, write

from mmseg_a2gnn import InputError, PseudoLabeler
from mmseg_a2gnn.cli.main import build_parser
from mmseg_a2gnn.engine.hook import A2GNNPseudoLabelHook
from mmseg_a2gnn.labeling.scenes import full_marks
from mmseg_a2gnn.output.records import input_fingerprint
from mmseg_a2gnn.structures import InputOptions, Instance
from mmseg_a2gnn.utils.files import digest, fingerprint

ONE, TWO = ["keg"], ["keg", "urn"]
CLEAR, WHITE, BLACK, RED = (0, 0, 0, 0), (255,) * 4, (0, 0, 0, 255), (255, 0, 0, 255)


@pytest.fixture
def root(tmp_path):
    for seed, name in enumerate("ab"):
        write(tmp_path / f"img/{name}.jpg", picture(seed)[0])
    return tmp_path


def strokes(ground, first, second, dtype=np.uint8):
    marks = np.full((96, 128, *np.shape(ground)), ground, dtype)
    marks[30:33, 28:52], marks[70:73, 10:90] = first, second
    return marks


def read(root, supervision, files, classes=TWO, **options):
    for name, content in files.items():
        path = write(root / "w" / name, b"")
        if isinstance(content, Image.Image):
            content.save(path)
        elif path.suffix == ".tif":
            tifffile.imwrite(path, content)
        else:
            write(path, content)
    options = dict(weak=root / "w", classes=classes) | options
    return read_dataset(root / "img", supervision=supervision, **options)


def said(dataset):
    return "\n".join(problem.message for problem in dataset.problems)


def quantized(pixels):
    return Image.fromarray(pixels).quantize()


@pytest.mark.parametrize(
    "files, options, first, second",
    [
        ({"a.png": strokes(0, 1, 2)}, {}, 1, 2),
        ({"a_Labels.tif": strokes(0, 1, 2, np.int64)[..., None]}, {}, 1, 2),
        ({"a.tif": strokes(-1, 1, 0, np.int32)}, {}, 1, 0),
        ({"a.tif": strokes(np.nan, 1, 0, np.float32)}, {}, 1, 0),
        ({"a.png": strokes(65535, 1, 0, np.uint16)}, {}, 1, 0),
        ({"a.png": strokes(0, 2, 1)}, dict(classes=ONE, background=1), 1, 0),
        ({"a.png": strokes(0, 1, 2)}, dict(classes=ONE, background="2"), 1, 0),
        ({"a.png": strokes(0, 2, 1)}, dict(classes=["background", "keg"]), 1, 0),
        ({"a.png": strokes(0, 1, 255)}, dict(background=255), 1, 0),
        ({"a.png": strokes(255, 0, 1)}, dict(background="none"), 1, 2),
        ({"a.bmp": strokes(0, 255, 0)}, dict(classes=ONE), 1, 255),
        ({"a.png": strokes(0, 1, 0, bool)}, dict(classes=ONE), 1, 255),
        ({"a.png": strokes(CLEAR, WHITE, BLACK)}, dict(classes=ONE), 1, 0),
        ({"a.png": strokes(CLEAR, RED, CLEAR)}, dict(classes=ONE), 1, 255),
        ({"a.png": quantized(strokes(CLEAR, (0, 128, 0, 255), BLACK))}, {}, 2, 0),
        ({"a.gif": quantized(strokes(WHITE[:3], (0, 128, 0), BLACK[:3]))}, {}, 2, 0),
        ({"a.png": strokes(CLEAR, RED, BLACK), "labelmap.txt": "urn:255,0,0::"}, {}, 2, 0),
        ({"a.png": strokes(255, 1, 0), "classes.txt": "urn\nkeg"}, {}, 2, 0),
        ({"keg/a.png": strokes(255, 1, 255), "urn/a.png": strokes(255, 255, 2)}, {}, 1, 2),
        ({"keg/a.png": strokes(0, 1, 0), "urn/a.png": strokes(0, 0, 1)}, {}, 1, 2),
        ({"a_urn.png": strokes(0, 255, 0), "a_background.png": strokes(0, 0, 255)}, {}, 2, 0),
        ({"x/a.png": strokes(255, 1, 1), "y/a.png": strokes(255, 255, 2)}, {}, 1, 255),
    ],
)
def test_scribble_maps(root, files, options, first, second):
    sample = read(root, "scribble", files, **options).samples[0]
    assert np.array_equal(full_marks(sample), strokes(255, first, second))
    assert sample.labels == sorted({first, second} - {0, 255})


def test_a_whole_mask_is_not_taken_for_strokes_unasked(root):
    mask = (picture(0)[1] > 0).astype(np.uint8)
    with pytest.raises(InputError, match=r"a.png: .*unlabelled, or the background.*--unlabelled"):
        read(root, "scribble", {"a.png": mask})
    for unlabelled, ground in (0, 255), (255, 0):
        sample = read(root, "scribble", {}, unlabelled=unlabelled).samples[0]
        assert np.array_equal(full_marks(sample), np.where(mask, 1, ground))
    mask[1:][mask[1:] < mask[:-1]] = 255  # as VOC outlines its objects
    assert np.array_equal(full_marks(read(root, "scribble", {"a.png": mask}).samples[0]), mask)


def test_the_fingerprint_is_the_files_only_while_its_values_are_the_labels(root):
    sample = read(root, "scribble", {"a.png": strokes(255, 1, 0)}).samples[0]
    files = [digest((root / "w/a.png").read_bytes()), None]
    assert input_fingerprint(sample) == fingerprint(sample.digest, [[], []], [], [0, 1], files)
    write(root / "w/a.png", strokes(0, 1, 2))
    samples = (read(root, "scribble", {}, background=n).samples[0] for n in (1, 2))
    assert len(set(map(input_fingerprint, samples))) == 2


def test_ilastik_saves_its_labels_beside_the_photos(root):
    write(root / "img/a_Labels.png", strokes(0, 1, 2))
    dataset = read(root, "scribble", {}, weak=root / "img")
    assert {sample.id: sample.labels for sample in dataset.samples} == {"a": [1, 2], "b": []}
    assert "no stroke on the background" in said(dataset)


def test_brushes_are_scribbles(root):
    rles = [Instance.of(strokes(0, *pair)).to_rle((96, 128)) for pair in ((1, 0), (0, 1))]
    brushes = [
        dict(category_id=n, bbox=[1, 1, 9, 9], iscrowd=1, segmentation=rle)
        for n, rle in enumerate(rles, 1)
    ]
    file = coco_json(brushes, [(1, "urn"), (2, "background")])
    sample = read(root, "scribble", {"c.json": file}).samples[0]
    assert np.array_equal(full_marks(sample), strokes(255, 2, 0))


def test_check_counts_the_marks_in_any_locale(root):
    write(root / "w/a.png", strokes(0, 2, 1))
    command = *A2GNN, "check", root / "img", "--weak", root / "w", "--supervision", "scribble"
    command += "--classes", write(root / "c.txt", "fût"), "--background", 1
    first, second = json.loads(run(*command, "--json").stdout)["images"]
    assert first["marked"] == {"background": 240, "fût": 72} and "marked" not in second
    text = run(*command, LC_ALL="C", PYTHONUTF8=0, PYTHONCOERCECLOCALE=0).stdout
    assert text.splitlines()[3].split() == ["f\\xfbt", "1", "0", "72"]


def line(kind, points):
    return dict(imagePath="a.jpg", shapes=[dict(label="keg", shape_type=kind, points=points)])


@pytest.mark.parametrize(
    "supervision, files, classes, words",
    [
        ("scribble", {"a.png": strokes(0, 1, 2)}, ONE, "may be 1, or 2. Pass --background"),
        ("scribble", {"a.png": strokes(0, 255, 0)}, TWO, "white strokes"),
        ("scribble", {"a.png": strokes(255, 1, 0)}, None, "numbers without names"),
        ("scribble", {"a.png": strokes(255, 0, 0)}, TWO, "marks no object"),
        ("scribble", {"a.jpg": strokes(255, 1, 0)}, TWO, "JPEG blurs"),
        ("scribble", {"a.json": line("line", [[300, 9], [400, 9]])}, TWO, "lies outside"),
        ("point", {"a.json": line("point", [[0.3, 0.2]])}, TWO, "seem to be fractions"),
        ("point", {"c.csv": "a,3,2,0\nb,3,2,1"}, TWO, "--background 0 .* --background none"),
        ("point", {"c.csv": "a,3,2,1\nb,3,2,2"}, None, "numbers without names"),
        ("point", {"c.csv": "a,3,2,background"}, TWO, "marks no object"),
        ("point", {"a.csv": "axis-0,axis-1,axis-2\n0,1,2\n1,1,2"}, ONE, "several slices"),
        ("tag", {"c.csv": "image,tags\na,keg\nb,keg urn"}, None, "a space parts.*--classes"),
        ("tag", {"c.csv": "image,tags\na,[1 0]\nb,[1 1]"}, TWO, "or one-hot"),
        ("tag", {"c.csv": "image,keg,urn\na,n/a,1\nb,1,0"}, None, "line 2: 'keg' is 'n/a'"),
        ("point", {"a.csv": "index,axis-0,axis-1\n0,1,2\nSum,1,2"}, ONE, "line 3: .* 'Sum'"),
    ],
)
def test_what_may_be_misread_stops(root, supervision, files, classes, words):
    with pytest.raises(InputError, match=words):
        read(root, supervision, files, classes)


def clicks(dataset):
    marks = ((s.id, mark) for s in dataset.samples for mark in s.strokes)
    return [(image, dataset.classes[mark.label], *mark.points[0]) for image, mark in marks]


SAVED = [(",", "utf-8"), (";", "utf-16"), ("\t", "utf-8-sig")]


def saved(files, separator, encoding):
    """Outside quotes, each comma becomes ``separator``."""

    def convert(text):
        parts = text.replace("\n", "\r\n").split('"')
        parts[::2] = [part.replace(",", separator) for part in parts[::2]]
        return '"'.join(parts).encode(encoding)

    return {name: convert(text) for name, text in files.items()}


@pytest.mark.parametrize("separator, encoding", SAVED)
@pytest.mark.parametrize(
    "files, options",
    [
        ({"c.csv": "image,x,y,class\na,0.25,0.25,keg\nb,0.5,0.75,urn"}, {}),
        ({"c.csv": "image,row,col,class\na,24,32,0\nb,72,64,1"}, dict(background="none")),
        ({"c.csv": "image,x,y,class_id\na,32,24,1\nb,64,72,2"}, {}),
        ({"x_keg.csv": "image,x,y\na,32,24", "x_urn.csv": "image,x,y\nb,64,72"}, {}),
        (
            {
                f"{n}.csv": f"index,axis-0,axis-1\n0,{p}"
                for n, p in [("keg/a", "24,32"), ("b_urn", "72,64")]
            },
            {},
        ),
        ({"a.txt": " ,X,Y,Counter\n1,32,24,0", "b.txt": " ,X,Y,Counter\n1,64,72,1"}, {}),
        ({"Results.csv": " ,Label,X,Y,Counter\n1,a.jpg:0024-0032,32,24,0\n2,b.jpg,64,72,1"}, {}),
    ],
)
def test_tables_of_clicks(root, files, options, separator, encoding):
    dataset = read(root, "point", saved(files, separator, encoding), **options)
    assert clicks(dataset) == [("a", "keg", 32, 24), ("b", "urn", 64, 72)]
    assert dataset.problems == []


def test_three_decimals_after_a_comma_are_no_thousands_beyond_any_image(root):
    dataset = read(root, "point", {"a.csv": " ;X;Y\n1;60,125;20,250"}, ONE)
    assert clicks(dataset) == [("a", "keg", 60.125, 20.25)]


@pytest.mark.parametrize("classes", ["voc", ["background", "aeroplane", "bicycle"]])
def test_a_list_that_starts_with_background_says_what_0_is(root, classes):
    dataset = read(root, "point", {"c.csv": "a,3,2,0\nb,3,2,1"}, classes)
    assert clicks(dataset) == [("a", "background", 3, 2), ("b", "aeroplane", 3, 2)]


@pytest.mark.parametrize("points", [[5, 5, 1, 32, 24, 2, 0, 0, 0], [32, 24, 1, 0, 0, 0]])
def test_visible_keypoints_are_clicks(root, points):
    file = coco_json([dict(keypoints=points)], [(1, "keg")])
    assert clicks(read(root, "point", {"c.json": file})) == [("a", "keg", 32, 24)]


def tags(dataset):
    return {s.id: [dataset.classes[label] for label in s.labels] for s in dataset.samples}


@pytest.mark.parametrize("separator, encoding", SAVED)
@pytest.mark.parametrize(
    "text, classes",
    [
        ("image,labels\na,['keg']\nb,\"['keg', 'urn']\"", None),
        ("image,labels\na,['keg']\nb,['keg','urn']", None),
        ("image,labels\na,('keg')\nb,['keg' 'urn']", None),
        ("image,tags\na,keg\nb,keg urn", TWO),
        ("image,class\na,1\nb,1 2", TWO),
        ('image,class\na,0\nb,"[0, 1]"', TWO),
        ("ImageID,LabelName,Confidence\na,keg,1\na,urn,0\nb,keg,1\nb,urn,1", None),
        ("filename, Unlabeled, keg, urn\na.jpg, 0, 1, 0\nb.jpg, 0, 1, 1", None),
        (",id,age,keg,urn\n0,a,31,True,-1\n1,b,40,1.0,1", None),
    ],
)
def test_tables_of_tags(root, text, classes, separator, encoding):
    dataset = read(root, "tag", saved({"t.csv": text}, separator, encoding), classes)
    assert (tags(dataset), dataset.classes[1:]) == ({"a": ONE, "b": TWO}, TWO)


@pytest.mark.parametrize("names", [["hot dog", "dog"], ["7", "0"]])
def test_a_name_may_have_a_space_or_be_a_number(root, names):
    dataset = read(root, "tag", {"t.csv": "image,class\na,{}\nb,{}".format(*names)}, None)
    assert tags(dataset) == {"a": names[:1], "b": names[1:]}


@pytest.mark.parametrize(
    "first, second",
    [
        ("keg", "urn"),
        ("keg", dict(choices=["urn"])),
        ([dict(taxonomy=[["vessel", "keg"]])], [dict(taxonomy=[["urn"]])]),
    ],
)
def test_label_studio_controls_of_any_name(root, first, second):
    rows = [
        dict(image=f"/data/upload/1/{n}.jpg", vessel=v, annotator="me", annotation_id=1)
        for n, v in (("a", first), ("b", second))
    ]
    assert tags(read(root, "tag", {"t.json": rows}, None)) == {"a": ["keg"], "b": ["urn"]}


def test_class_lists_beside_empty_xml(tmp_path):
    write(tmp_path / "JPEGImages/a.jpg", picture(0)[0])
    write(tmp_path / "Annotations/a.xml", voc_xml([]))
    write(tmp_path / "ImageSets/Main/keg_train.txt", "a 1")
    assert tags(read_dataset(tmp_path, supervision="tag")) == {"a": ["keg"]}


@pytest.mark.parametrize(
    "photos, masks, classes",
    [
        ("train/keg/a val/urn/b test/c", "", TWO),
        ("keg/a urn/b Unlabeled/c test/d cover", "", TWO),
        ("all/seg_train/seg_train/keg/a all/Test_Set/urn/b", "", TWO),
        ("keg/images/a urn/images/b", "keg/masks/a urn/masks/b", TWO),
        ("keg/a urn/b", "masks/a keg/a_mask ground_truth/urn/b", TWO),
        ("car/a train/b", "", ["car", "train"]),
        ("mask/a no_mask/b", "", ["mask", "no_mask"]),
    ],
)
def test_folders_of_classes(tmp_path, photos, masks, classes):
    image, mask, _ = picture(0)
    for name in photos.split():
        write(tmp_path / f"{name}.png", image)
    for name in masks.split():
        write(tmp_path / f"{name}.png", mask)
    assert tags(read_dataset(tmp_path, supervision="tag")) == {"a": classes[:1], "b": classes[1:]}


@pytest.mark.parametrize("field", fields(InputOptions), ids=lambda field: field.name)
def test_each_input_option_reaches_the_command_the_labeler_and_the_hook(field):
    assert hasattr(build_parser().parse_args(["label", "d", "--out", "o"]), field.name)
    assert field.name in signature(PseudoLabeler.label_dataset).parameters
    assert field.name in signature(A2GNNPseudoLabelHook).parameters
