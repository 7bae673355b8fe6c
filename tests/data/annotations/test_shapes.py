"""Every kind of shape against the right box, and outlines against the right pixels."""

import base64
import io
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image
from pycocotools import mask as coco_mask
from support import coco_json, inspect_dataset, read_dataset, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.data.annotations.outlines import read_objects, scan_outlines
from mmseg_a2gnn.data.annotations.records import Annotations
from mmseg_a2gnn.data.images.reading import ImageInfo

BOX, LYING, STANDING = (20, 16, 40, 32), (20, 30, 60, 20), (40, 10, 20, 60)
CORNERS = [[20, 16], [60, 16], [60, 48], [20, 48]]
MASK = np.zeros((80, 100), bool)
MASK[16:48, 30:35] = MASK[30:33, 20:60] = True
# The box round an ellipse with the radii 20 and 10, turned by 30 degrees.
RX, RY = math.sqrt(325), math.sqrt(175)
ELLIPSE = (50 - RX, 40 - RY, 2 * RX, 2 * RY)


@pytest.fixture
def root(tmp_path):
    write(tmp_path / "a.jpg", np.zeros((80, 100, 3), np.uint8))
    return tmp_path


def runs(mask):
    edges = np.flatnonzero(np.diff(mask.ravel(), prepend=False))
    return np.diff(edges, prepend=0, append=mask.size).tolist()


def png(pixels):
    Image.fromarray(pixels).save(stream := io.BytesIO(), "PNG")
    return base64.b64encode(stream.getvalue()).decode()


def brush(mask):
    """Short runs are spelled out and long ones repeated, as Label Studio does."""
    bits = f"{4 * mask.size:032b}{7:05b}{2:04b}{3:04b}{7:04b}{15:04b}"
    for index, length in enumerate(runs(mask)):
        value = f"{255 * (index % 2):08b}"
        if length == 1:
            bits += f"000{2:03b}{value * 3}" + f"000{0:03b}{value}"
        elif length:
            bits += f"111{4 * length - 1:016b}{value}"
    return np.packbits([int(bit) for bit in bits]).tolist()


def cvat(shapes):
    image = f'<image name="a.jpg" width="100" height="80">{shapes}</image>'
    return "all.xml", f"<annotations>{image}</annotations>"


def labelme(kind, points, **more):
    shape = dict(label="keg", shape_type=kind, points=points) | more
    return "a.json", dict(shapes=[shape], imagePath="a.jpg")


def voc(inside):
    return "a.xml", f"<annotation><object><name>keg</name>{inside}</object></annotation>"


def tags(**values):
    return "".join(f"<{key}>{value}</{key}>" for key, value in values.items())


def coco(**fields):
    return "all.json", coco_json([fields], [(1, "keg")], size=(100, 80))


def studio(*values, **more):
    size = dict(original_width=100, original_height=80)
    results = [dict(size, id="r1", value=value) for value in values]
    task = dict(
        data=dict(image="/data/upload/1/0a1b2c3d-a.jpg"), annotations=[dict(result=results)]
    )
    return "all.json", [task | more]


def via(attributes=None, **shape):
    region = dict(shape_attributes=shape, region_attributes=attributes or dict(kind=dict(keg=True)))
    return "all.json", {"a.jpg1": dict(filename="a.jpg", regions=[region])}


def via3(*xy):
    entry = dict(vid="1", z=[], xy=xy, av={"1": "keg"})
    views = {"1": dict(fid_list=["1"])}
    return "all.json", dict(file={"1": dict(fname="a.jpg")}, view=views, metadata=dict(m=entry))


CVAT_MASK = '<mask label="keg" rle="{}" left="{}" top="{}" width="{}" height="{}"/>'
CUBOID = " ".join(
    f'x{end}{face}="{x + 10 * face - 10}" y{end}{face}="{y + 8 * face - 8}"'
    for face in (1, 2)
    for end, x, y in [("tl", 20, 16), ("bl", 20, 40), ("tr", 50, 16), ("br", 50, 40)]
)
RECTANGLE = dict(x=20, y=20, width=40, height=40)
LYING_VOC = tags(bndbox=tags(xmin=21, ymin=31, xmax=80, ymax=50))
TURN = tags(attributes=tags(attribute=tags(name="rotation", value=90.0)))
POLYGON = [20, 16, 60, 16, 40, 48]
SHAPES = {
    "CVAT turned box": (
        cvat('<box label="keg" xtl="20" ytl="30" xbr="80" ybr="50" rotation="90"/>'),
        STANDING,
    ),
    "CVAT turned ellipse": (
        cvat('<ellipse label="keg" cx="50" cy="40" rx="20" ry="10" rotation="30"/>'),
        ELLIPSE,
    ),
    "CVAT polyline": (cvat('<polyline label="keg" points="20,48;30,16;60,20"/>'), BOX),
    "CVAT points": (cvat('<points label="keg" points="20,48;60,16"/>'), BOX),
    "CVAT cuboid": (cvat(f'<cuboid label="keg" {CUBOID}/>'), BOX),
    "CVAT skeleton": (
        cvat(
            '<skeleton label="keg"><points points="20,16"/><points points="60,48"/>'
            '<points outside="1" points="1,1"/></skeleton>'
        ),
        BOX,
    ),
    "LabelMe circle": (labelme("circle", [[40, 30], [46, 38]]), (30, 20, 20, 20)),
    "LabelMe linestrip": (labelme("linestrip", CORNERS[:3]), BOX),
    "LabelMe mask": (labelme("mask", [[10, 6], [69, 59]], mask=png(MASK[6:60, 10:70])), BOX),
    "X-AnyLabeling rectangle": (labelme("rectangle", CORNERS), BOX),
    "X-AnyLabeling rotation": (
        labelme("rotation", [[40, 16], [60, 32], [40, 48], [20, 32]], direction=0.7),
        BOX,
    ),
    "VOC from CVAT": (voc(LYING_VOC + TURN), STANDING),
    "roLabelImg": (voc(tags(robndbox=tags(cx=50, cy=40, w=60, h=20, angle=math.pi / 2))), STANDING),
    "VOC polygon": (voc(tags(polygon=tags(x1=20, y1=16, x2=60, y2=16, x3=40, y3=48))), BOX),
    "LabelMe 3.0": (voc(tags(polygon="".join(tags(pt=tags(x=x, y=y)) for x, y in CORNERS))), BOX),
    "COCO from CVAT": (coco(bbox=LYING, segmentation=[], attributes=dict(rotation=90)), STANDING),
    "COCO turned already": (
        coco(bbox=BOX, segmentation=[POLYGON], attributes=dict(rotation=90)),
        BOX,
    ),
    "COCO polygon": (coco(bbox=[], segmentation=[POLYGON]), BOX),
    "COCO runs": (coco(segmentation=dict(size=[80, 100], counts=runs(MASK.T))), BOX),
    "Label Studio turned": (
        studio(dict(x=60, y=12.5, width=60, height=25, rotation=90, rectanglelabels=["keg"])),
        STANDING,
    ),
    "Label Studio ellipse": (
        studio(dict(x=50, y=50, radiusX=20, radiusY=12.5, rotation=30, ellipselabels=["keg"])),
        ELLIPSE,
    ),
    "Label Studio polygon": (
        studio(dict(points=[[20, 20], [60, 20], [40, 60]], polygonlabels=["keg"])),
        BOX,
    ),
    "Label Studio brush": (studio(dict(format="rle", rle=brush(MASK), brushlabels=["keg"])), BOX),
    "Label Studio labels apart": (
        studio(RECTANGLE, dict(RECTANGLE, labels=["keg"]), dict(RECTANGLE, text=["dented"])),
        BOX,
    ),
    "VIA ellipse": (via(name="ellipse", cx=50, cy=40, rx=20, ry=10, theta=math.pi / 6), ELLIPSE),
    "VIA circle": (via(name="circle", cx=40, cy=30, r=10), (30, 20, 20, 20)),
    "VIA polygon": (
        via(name="polygon", all_points_x=POLYGON[::2], all_points_y=POLYGON[1::2]),
        BOX,
    ),
    "VIA 3 ellipse": (via3(4, 40, 32, 20, 16), BOX),
    "VIA 3 extreme points": (via3(8, 20, 30, 30, 16, 60, 40, 50, 48), BOX),
    "VIA 3 extreme circle": (via3(9, 30, 30, 46, 38, 40, 20), (30, 20, 20, 20)),
    "DOTA": (("a.txt", "40 16 60 32 40 48 20 32 keg 1"), BOX),
    "YOLO confidence": (("a.txt", "0 .4 .4 .4 .4 .91"), BOX),
    "YOLO tracked": (("a.txt", "0 .4 .4 .4 .4 .91 17"), BOX),
    "YOLO pose": (("a.txt", "0 .4 .4 .4 .4 .3 .3 2 0 0 0"), BOX),
    "YOLO oriented": (("a.txt", "0 .4 .2 .6 .4 .4 .6 .2 .4"), BOX),
    "YOLO polygon, confidence": (("a.txt", "0 .2 .2 .6 .2 .6 .6 .91"), BOX),
    "CSV in one cell": (
        ("all.csv", 'image,width,height,bbox_xywh\na,100,80,"[20, 16, 40, 32]"'),
        BOX,
    ),
    "CSV with the box's size": (
        ("all.csv", "file,x1,y1,x2,y2,width,height,class\na,20,16,60,48,40,32,0"),
        BOX,
    ),
    "RetinaNet": (("_annotations.csv", "a.jpg,20,16,60,48,keg"), BOX),
}


@pytest.mark.parametrize("file, box", SHAPES.values(), ids=SHAPES)
def test_the_box_round_each_shape(root, file, box):
    write(root / file[0], file[1])
    dataset = read_dataset(root, classes=["keg"])
    (found,) = dataset.samples[0].boxes
    assert found.bbox == pytest.approx(box, abs=0.02)
    assert dataset.stats.counts["shapes"] == {"used": 1}


@pytest.mark.parametrize(
    "file, words",
    [
        (coco(bbox=[0.2, 0.2, 0.4, 0.4]), "fractions"),
        (("b.csv", "a.jpg,20,16,40,32,keg"), "two corners, or a corner and a size"),
        (("b.csv", 'image,bbox\na.jpg,"[1, 2, 30, 40]"'), "bbox_xyxy"),
        (("b.csv", "image,x,y,w,h\na.jpg,.8,.5,.4,.4"), "are centres"),
        (("b.csv", "image,cx,cy,w,h,angle\na.jpg,40,40,9,9,1"), "has an angle"),
        (("a.txt", "0 .4 .4 .4 .4 .3 .3 .5 .5\n" * 3), "kpt_shape"),
        (via(dict(colour="red", make="oak"), name="point", cx=1, cy=1), "--classes"),
        (studio(dict(RECTANGLE, rectanglelabels=["keg", "urn"])), "2 labels"),
        (
            studio(
                annotations=[
                    studio(dict(RECTANGLE, labels=[n]))[1][0]["annotations"][0] for n in "ab"
                ]
            ),
            "ground truth",
        ),
        (cvat(CVAT_MASK.format("0, 999", 0, 0, 9, 9)), "does not fit"),
    ],
)
def test_two_readings_are_refused(root, file, words):
    write(root / "classes.txt", "keg")
    with pytest.raises(InputError, match=f"{file[0]}: .*{words}"):
        read_dataset(write(root / file[0], file[1]))


@pytest.mark.parametrize("key, box", [("kpt_shape: [2, 2]", BOX), ("task: obb", (30, 24, 20, 16))])
def test_the_yaml_file_tells_poses_from_polygons(root, key, box):
    write(root / "a.txt", "0 .4 .4 .4 .4 .3 .3 .5 .5\n" * 3)
    dataset = read_dataset(write(root / "set.yml", f"train: .\nnames: [keg]\n{key}"))
    assert [found.bbox for found in dataset.samples[0].boxes] == [box] * 3


def test_classes_settle_which_attribute_is_the_class(root):
    name, content = via(dict(colour="red", make="oak"), name="circle", cx=9, cy=9, r=5)
    assert read_dataset(write(root / name, content), classes=["ash", "oak"]).samples[0].labels == [
        2
    ]


def test_a_corner_is_no_click(root):
    for header in "w,h", "width,height":
        path = write(root / "b.csv", f"image,label,x,y,{header}\na.jpg,keg,20,16,40,32")
        with pytest.raises(InputError, match="kind box|annotated at 40x32"):
            read_dataset(path, supervision="point")


@pytest.mark.parametrize(
    "file, label",
    [
        (labelme("rectangle", CORNERS, label="__ignore__"), 0),
        (("a.txt", "DontCare -1 -1 -10 20 16 60 48 -1 -1 -1 -1000 -1000 -1000 -10"), 0),
        (coco(bbox=BOX, ignore=1), 1),
        (("b.csv", "ImageID,LabelName,XMin,XMax,YMin,YMax,IsGroupOf\na,keg,.2,.6,.2,.6,1"), 1),
    ],
)
def test_regions_to_ignore(root, file, label):
    dataset = read_dataset(write(root / file[0], file[1]))
    assert [(c.label, c.bbox) for c in dataset.samples[0].crowds] == [(label, BOX)]
    assert not dataset.samples[0].boxes and "__ignore__" not in dataset.classes


@pytest.mark.parametrize("file", [cvat('<blob label="keg"/>'), labelme("blob", CORNERS)])
def test_a_shape_of_an_unknown_kind_is_told_of(root, file):
    with pytest.raises(InputError, match="kind blob"):
        read_dataset(write(root / file[0], file[1]))
    write(root / "b.jpg", (root / "a.jpg").read_bytes())
    write(root / "b.txt", "20 16 60 16 60 48 20 48 keg 0")
    dataset = read_dataset(root)
    assert "a blob is no box" in dataset.problems[0].message
    assert dataset.stats.counts["shapes"] == {"used": 1, "of another kind": 1}


def test_tracks_become_boxes_on_their_frames(root):
    box = '<box frame="{}" outside="{}" xtl="20" ytl="16" xbr="60" ybr="48"/>'
    boxes = box.format(3, 0) + box.format(4, 0) + box.format(5, 1)
    write(
        root / "v/all.xml", f'<annotations><track id="0" label="keg">{boxes}</track></annotations>'
    )
    for frame in 3, 4, 5:
        write(root / f"v/images/frame_00000{frame}.PNG", np.zeros((80, 100), np.uint8))
    found = {s.id: [b.bbox for b in s.boxes] for s in read_dataset(root / "v").samples}
    assert found == {"frame_000003": [BOX], "frame_000004": [BOX]}


def test_a_task_that_nobody_annotated_is_not_background(root):
    name, tasks = studio(annotations=[dict(result=[], was_cancelled=True)])
    dataset = inspect_dataset(write(root / name, tasks))
    assert not dataset.samples and dataset.problems[0].kind == "not annotated"


def outline(path):
    ((_, record),) = scan_outlines(path).records
    (drawn,) = read_objects(record, ImageInfo(100, 80, 1, ""), "auto", Annotations())
    return drawn.mask and drawn.mask.crop(np.s_[0:80, 0:100])


@given(arrays(bool, (5, 7)).filter(np.any), st.integers(0, 93), st.integers(0, 75))
def test_masks_keep_their_pixels_and_give_their_box(tmp_path_factory, patch, left, top):
    root, mask = tmp_path_factory.mktemp("mask"), np.zeros((80, 100), bool)
    write(root / "a.jpg", np.zeros((80, 100, 3), np.uint8))
    mask[top : top + 5, left : left + 7] = patch
    rle = coco_mask.encode(np.asfortranarray(mask, np.uint8))
    for name, content in [
        cvat(CVAT_MASK.format(json.dumps(runs(patch))[1:-1], left, top, 7, 5)),
        labelme("mask", [[left, top], [left + 6, top + 4]], mask=png(patch)),
        coco(segmentation=dict(rle, counts=rle["counts"].decode())),
        studio(dict(rle=brush(mask), brushlabels=["keg"])),
    ]:
        path = write(root / name, content)
        assert np.array_equal(outline(path), mask)
        assert inspect_dataset(path).samples[0].boxes[0].bbox == tuple(coco_mask.toBbox(rle))


def test_polygons_keep_their_outline_and_boxes_have_none(root):
    write(root / "classes.txt", "keg")
    for name, content in [
        coco(bbox=BOX, segmentation=[POLYGON]),
        labelme("polygon", np.reshape(POLYGON, (3, 2)).tolist()),
        ("a.txt", "0 .2 .2 .6 .2 .4 .6"),
    ]:
        mask = outline(write(root / name, content))
        assert mask.sum() == pytest.approx(40 * 32 / 2, rel=0.03) and mask[17, 22] > mask[46, 22]
    assert outline(write(root / "a.json", labelme("rectangle", CORNERS)[1])) is None
