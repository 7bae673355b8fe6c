"""A mask as people save it means the same to `--masks`, `import` and `eval`."""

import io
import json
import shutil

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.optimize import linear_sum_assignment
from support import (
    coco_json,
    decode,
    iou,
    picture,
    read_dataset,
    read_instances,
    read_mask,
    rle_of,
    write,
)

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.data.masks.drawn import DrawnMask
from mmseg_a2gnn.data.masks.given import with_masks
from mmseg_a2gnn.data.masks.matching import LEAST_FIT, box_fit, match_masks
from mmseg_a2gnn.data.masks.painting import paint
from mmseg_a2gnn.structures import InputOptions, Instance
from mmseg_a2gnn.utils.constants import PALETTE

PHOTO, _TRUTH, _BOXES = picture(1)
TWO = np.searchsorted([0, 8, 12], _TRUTH).astype(np.uint8)
ONE, SWAPPED = (TWO == 1).astype(np.uint8), np.array([0, 2, 1], np.uint8)[TWO]
WHITE = ONE * np.uint8(255)
COLOURS = np.array([[0, 0, 0], [250, 120, 15], [40, 200, 230]], np.uint8)
LABELMAP = "# label:color_rgb:parts:actions\nbackground:0,0,0::\nurn:40,200,230::\nkeg:250,120,15::"


def saved(pixels, kind="PNG", palette=None, **options):
    image, buffer = Image.fromarray(pixels), io.BytesIO()
    if palette is not None:
        image.putpalette(np.asarray(palette, np.uint8).tobytes())
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def on_clear(colour, opacity=255):
    return saved(
        np.dstack([np.broadcast_to(np.uint8(colour), PHOTO.shape), ONE * np.uint8(opacity)])
    )


def once_jpeg(pixels):
    return saved(np.asarray(Image.open(io.BytesIO(saved(pixels, "JPEG", quality=75)))))


ONE_CLASS = {
    "white": {"a.png": WHITE},
    "black": {"a.png": ~WHITE},
    "one bit": {"a.png": saved(ONE > 0)},
    "16 bits": {"a.png": saved(ONE * np.uint16(65535))},
    "gif": {"a_mask.gif": saved(WHITE, "GIF")},
    "jpeg": {"a.jpg": saved(np.dstack([WHITE] * 3), "JPEG")},
    "once jpeg": {"a.png": once_jpeg(WHITE)},
    "smoothed": {"a.png": cv2.blur(WHITE, (3, 3))},
    "red": {"a.png": COLOURS[ONE]},
    "white on clear": {"a.png": on_clear(255)},
    "black on clear": {"a.png": on_clear(0)},
    "faint red on clear": {"a.png": on_clear([255, 0, 0], 90)},
    "cut-out": {"a.png": on_clear(picture(2)[0][::-1, ::-1] // 2 + PHOTO[:, :1] // 2)},
    "clear palette": {"a.png": saved(1 - ONE, palette=[[255] * 3] * 2, transparency=1)},
}
TWO_CLASSES = {
    "values": {"a.png": TWO},
    "floats": {"a.tif": saved(TWO.astype(np.float32), "TIFF")},
    "colours": {"a.png": PALETTE[TWO]},
    "colours on clear": {"a.png": saved(np.dstack([PALETTE[TWO], (TWO > 0) * np.uint8(255)]))},
    "renumbered palette": {"a.png": saved(SWAPPED, palette=PALETTE[[0, 2, 1]])},
    "other palette": {"a.png": saved(TWO, palette=COLOURS)},
    "own list": {"a.png": SWAPPED, "classes.txt": "background\nurn\nkeg"},
    "own list in UTF-16": {"a.png": SWAPPED, "classes.txt": "URN\r\nkeg\r\n".encode("utf-16")},
    "roboflow": {
        "train/a.jpg": PHOTO,
        "train/a_mask.png": SWAPPED,
        "train/_classes.csv": "Pixel Value, Class\n0, background\n2, keg\n1, urn",
    },
    "roboflow from a spreadsheet": {
        "a.png": SWAPPED,
        "_classes.csv": "sep=;\nClass;Pixel Value;Note\nkeg;2.0;x\nurn;1;\n;;",
    },
    "labelmap": {"SegmentationClass/a.png": COLOURS[TWO], "labelmap.txt": LABELMAP},
    "labelmap by value": {"SegmentationClass/a.png": SWAPPED, "labelmap.txt": LABELMAP},
    "camvid": {"a.png": COLOURS[TWO], "label_colors.txt": "250 120 15\tkeg\n40 200 230 urn"},
}


@pytest.fixture(scope="module")
def sets(tmp_path_factory):
    """By the number of classes: an annotation file, and its output folder."""
    made, labeler = {}, PseudoLabeler("box_fast")
    boxes = [
        dict(category_id=label, bbox=[x0, y0, x1 - x0, y1 - y0])
        for label, (x0, y0, x1, y1) in enumerate(_BOXES.values(), 1)
    ]
    for count in 1, 2:
        write((root := tmp_path_factory.mktemp("set")) / "data/a.png", PHOTO)
        coco = coco_json(boxes[:count], [(1, "keg"), (2, "urn")][:count], ["a.png"])
        data = write(root / "data/boxes.json", coco)
        made[count] = data, labeler.label_dataset(data, root / "out")
    return made


def folder_of(files, root):
    for name, content in files.items():
        write(root / name, content)
    return root


@pytest.mark.parametrize("name", [*ONE_CLASS, *TWO_CLASSES])
def test_each_command_reads_the_same_mask(a2gnn, sets, tmp_path, name):
    (data, out), wanted = (sets[1], ONE) if name in ONE_CLASS else (sets[2], TWO)
    masks = folder_of((ONE_CLASS | TWO_CLASSES)[name], tmp_path / "mine")
    read = paint(with_masks(read_dataset(data), data, InputOptions(masks=masks)).samples[0].given)
    assert (read != wanted).sum() <= (12 if name == "smoothed" else 0)

    printed = a2gnn("eval", out, masks, "--json")
    assert "images were read" in printed.err
    figures, ours = json.loads(printed.out)["iou"]["final"], read_mask(out, "a")
    assert 90 < figures["keg"] == pytest.approx(100 * iou(ours == 1, read == 1))

    copy = shutil.copytree(out, tmp_path / "out")
    a2gnn("import", copy, masks)
    assert np.array_equal(read_mask(copy, "a"), read)
    assert np.array_equal(decode(read_instances(copy)["annotations"][0]["segmentation"]), read == 1)


@pytest.mark.parametrize(
    "files, words",
    [
        ({"a.png": TWO * 0}, "has no object"),
        ({"a.png": SWAPPED}, "in another order"),
        ({"a.png": WHITE}, "white could be any"),
        ({"a.png": COLOURS[TWO]}, "labelmap.txt"),
        ({"a.jpg": PALETTE[TWO]}, "is a JPEG"),
        ({"a.png": TWO, "labelmap.txt": "urn:1;2;3::\nkeg:4,5,6::"}, "line 1 of"),
        ({"a.png": TWO * 100}, "the value 100"),
        ({"a.png": TWO, "classes.txt": "cup\nmug"}, "none of the output's"),
    ],
)
def test_eval_refuses_what_it_cannot_score(a2gnn, sets, tmp_path, files, words):
    assert words in a2gnn("eval", sets[2][1], folder_of(files, tmp_path), status=2).err


def test_white_stays_ignored_where_other_maps_ignore_it(a2gnn, sets, tmp_path):
    folder_of({"a.png": WHITE, "b.png": np.where(TWO == 2, np.uint8(255), ONE)}, tmp_path)
    assert "white as ignored" in a2gnn("eval", sets[1][1], tmp_path, status=2).err


def test_eval_counts_other_classes_and_passes_over_objects_without_a_mask(a2gnn, sets, tmp_path):
    (x0, y0, x1, y1), keg = _BOXES[12], dict(segmentation=rle_of(TWO == 1))
    cup = dict(category_id=3, segmentation=[[0, 0, 9, 0, 9, 9]])
    urn = dict(category_id=2, bbox=[x0, y0, x1 - x0, y1 - y0])
    truth = coco_json([keg, cup, urn], [(1, "keg"), (2, "urn"), (3, "cup")], ["a.png"])
    printed = a2gnn("eval", sets[2][1], write(tmp_path / "truth.json", truth), "--json")
    figures = json.loads(printed.out)["iou"]["final"]
    assert (figures["cup"], "urn" in figures) == (0, False) and figures["background"] > 98
    assert "1 objects have only a box" in printed.err


@given(st.integers(0, 10**6))
def test_the_matcher_does_as_well_as_comparing_all_pairs(seed):
    rng = np.random.default_rng(seed)
    starts = rng.integers(5, 70, (2, 12, 2))
    places, boxes = np.concatenate([starts, starts + rng.integers(12, 30, starts.shape)], 2)
    own, labels = rng.integers(1, 3, (2, 12))
    masks = [
        DrawnMask(c, Instance.at(np.s_[p[1] : p[3], p[0] : p[2]]))
        for c, p in zip(own, places, strict=True)
    ]
    fits = np.array([box_fit(place, boxes) for place in places]) * np.equal.outer(own, labels)
    gains = np.where(fits >= LEAST_FIT, fits**2, 0)
    owned = match_masks(masks, boxes.astype(float), labels)
    assert len(used := sum(owned.values(), [])) == len(set(used))
    ours = sum(gains[parts[0], box] for box, parts in owned.items())
    assert ours == pytest.approx(gains[linear_sum_assignment(-gains)].sum(), abs=1e-4)
