import numpy as np
import pytest
from support import CAT, DOG, make_voc, picture, read_dataset, shared, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.labeling.scenes import full_marks
from mmseg_a2gnn.output.mask_files import png_bytes
from mmseg_a2gnn.utils.constants import PALETTE

MARKS = np.full((96, 128), 255, np.uint8)
MARKS[5, :50], MARKS[40, 20:40] = 0, CAT


@pytest.fixture
def root(tmp_path):
    return make_voc(tmp_path / "voc", 2, 0)


def read(root, supervision, name, content, **options):
    path = write(root.parent / "weak" / name, content)
    weak = path.parent if name.startswith("im") else path
    return read_dataset(root, supervision=supervision, weak=weak, **options)


@pytest.mark.parametrize(
    "content", [MARKS, png_bytes(MARKS), PALETTE[MARKS]], ids=["index", "palette", "RGB"]
)
def test_scribble_pngs(root, content):
    dataset = read(root, "scribble", "im0.png", content)
    assert np.array_equal(full_marks(dataset.samples[0]), MARKS)
    assert [sample.labels for sample in dataset.samples] == [[CAT], []]  # the boxes are not used
    assert [problem.kind for problem in dataset.problems] == ["no labels"]


def test_a_real_scribble():
    weak = shared("data/voc_scribble_real")
    assert read_dataset(shared("data/voc"), supervision="scribble", weak=weak).samples[
        0
    ].labels == [1, 15]


def test_scribblesup_lines_stay_open_and_may_leave_the_image(root):
    points = "".join(
        f"<point><X>{x}</X><Y>{y}</Y></point>" for x, y in [(-4, 10), (60, 10), (60, 99)]
    )
    text = f"<annotation><polygon><tag>plane</tag>{points}</polygon></annotation>"
    marks = full_marks(read(root, "scribble", "im0.xml", text).samples[0])
    assert [marks[10, 0], marks[95, 60], marks[52, 30]] == [1, 1, 255]


def labelme(kind, points):
    return dict(imagePath="im0.jpg", shapes=[dict(label="cat", shape_type=kind, points=points)])


def test_labelme_lines(root):
    dataset = read(root, "scribble", "im0.json", labelme("linestrip", [[5, 9], [50, 9]]))
    assert (full_marks(dataset.samples[0])[9, 5:50] == CAT).all()


@pytest.mark.parametrize(
    "name, content",
    [
        ("clicks.json", {"im0": [dict(x=30.5, y=40, cls=CAT)]}),
        ("im0.json", labelme("point", [[30.5, 40]])),
        ("clicks.json", {"im0": [dict(x=30.5, y=40.0, cls=float(CAT))]}),
        ("clicks.csv", "im0.jpg,30.5,40,cat"),
        ("clicks.csv", f"im0.jpg,30.5,40.0,{CAT}.0"),
        ("clicks.csv", "My clicks\r\n\r\nClass;Y;X;File name\r\n8;40;30,5;C:\\x\\im0.jpg\r\n;;;"),
    ],
)
def test_clicks(root, name, content):
    (click,) = read(root, "point", name, content).samples[0].strokes
    assert (click.label, click.points.tolist()) == (CAT, [[30.5, 40]])


@pytest.mark.parametrize(
    "supervision, name, content, words",
    [
        ("scribble", "im0.png", MARKS[:50], "is 128x50, but its image is 128x96"),
        ("scribble", "im0.png", MARKS // 2, "the value 127"),
        ("scribble", "im0.png", picture(0)[0], "not in the VOC palette"),
        ("point", "c.csv", "im0,300,4,cat", "line 1: the click at .* is outside"),
        ("point", "c.csv", "im0,3,4,unicorn", "line 1: the class 'unicorn'"),
        ("point", "c.csv", "image,x,y,class\nim0,3,5,4,cat", "line 2: has more cells"),
        ("point", "c.json", {"im0": [dict(x=1, y=1, cls=21)]}, "the class '21'"),
    ],
)
def test_errors_name_the_file(root, supervision, name, content, words):
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        read(root, supervision, name, content)


def labels_of(dataset):
    return [[dataset.classes[label] for label in sample.labels] for sample in dataset.samples]


def test_tags_from_boxes_a_csv_and_class_lists(root):
    dataset = read_dataset(root, supervision="tag")
    assert [(s.labels, s.boxes) for s in dataset.samples] == [([CAT, DOG], [])] * 2
    assert "'cat' is on every image" in dataset.problems[0].message
    assert "too few images" in dataset.problems[-1].message
    expected = [["cat", "dog"], ["dog"]]
    assert labels_of(read(root, "tag", "tags.csv", "image,tags\nim0,cat;dog\nim1,dog")) == expected
    write(root / "ImageSets/Main/cat_train.txt", "im0  1\nim1 -1\n")
    write(root / "ImageSets/Main/dog_train.txt", "im0  0\nim1  1\n")
    assert (
        labels_of(read_dataset(root, supervision="tag", weak=root / "ImageSets/Main")) == expected
    )


def test_tags_from_one_folder_per_class(tmp_path):
    for name, seed in ("pen/a.jpg", 0), ("ink/a.jpg", 0), ("ink/b.jpg", 1):
        write(tmp_path / name, picture(seed)[0])
    assert labels_of(read_dataset(tmp_path, supervision="tag")) == [["ink", "pen"], ["ink"]]


def test_saliency_maps_are_checked(root, tmp_path):
    write(tmp_path / "s/im0.png", MARKS[:9])
    with pytest.raises(InputError, match=r"(?s)im1.png: is not a file.*im0.png: is 128x9"):
        read_dataset(root, supervision="tag", saliency=tmp_path / "s")


def test_the_wrong_supervision_is_not_a_run_of_empty_masks(root):
    with pytest.raises(InputError, match="kind box, but the supervision is point"):
        read_dataset(root, supervision="point")
