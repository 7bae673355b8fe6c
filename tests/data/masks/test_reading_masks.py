"""`--masks` in each format, paired with boxes or marks. Nothing is labelled here."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support import CAT, DOG, coco_json, decode, iou, make_voc, picture, read_dataset, rle_of, write

from mmseg_a2gnn import InputError
from mmseg_a2gnn.data.masks.class_map_objects import share_out
from mmseg_a2gnn.data.masks.given import with_masks
from mmseg_a2gnn.data.masks.painting import known_labels, paint
from mmseg_a2gnn.output.mask_files import png_bytes
from mmseg_a2gnn.structures import InputOptions
from mmseg_a2gnn.structures.boxes import covered

_, TRUTH, BOXES = picture(1)
X0, Y0, X1, Y1 = BOXES[CAT]
DIAMOND = [[X0, (Y0 + Y1) / 2], [(X0 + X1) / 2, Y0], [X1, (Y0 + Y1) / 2], [(X0 + X1) / 2, Y1]]
FLAT = np.ravel(DIAMOND).tolist()
CATEGORIES = [(CAT, "cat"), (DOG, "dog")]


@pytest.fixture(scope="module")
def voc(tmp_path_factory):
    return make_voc(tmp_path_factory.mktemp("voc"))


def read(data, masks, skip_bad=False, **options):
    dataset = read_dataset(data, **options)
    dataset = with_masks(
        dataset, data, InputOptions(masks=masks, split=options.get("split"), skip_bad=skip_bad)
    )
    return {sample.id: sample for sample in dataset.samples if sample.given}


def coco(*annotations, image="im1.jpg", **more):
    entries = [dict(category_id=label, segmentation=mask) for label, mask in annotations]
    return coco_json(entries, CATEGORIES, [image], **more)


def labelme(*shapes):
    return dict(shapes=[dict(label=name, points=points) for name, points in shapes])


POLYGONS = {
    "few.json": coco((CAT, [FLAT])),
    "im1.json": labelme(("Cat", DIAMOND)),
    "cvat.xml": '<annotations><image name="im1.jpg" width="128" height="96"><polygon label="cat" '
    f'points="{";".join(f"{x},{y}" for x, y in DIAMOND)}"/></image></annotations>',
    "labels/im1.txt": f"{CAT - 1} " + " ".join(f"{x / 128} {y / 96}" for x, y in DIAMOND),
}


@pytest.mark.parametrize("name", POLYGONS)
def test_a_polygon_is_paired_with_its_box_and_the_other_object_is_unknown(voc, tmp_path, name):
    write(tmp_path / name, POLYGONS[name])
    (sample,) = read(voc, tmp_path).values()
    assert sample.id == "im1"
    assert [(drawn.box, drawn.teaches) for drawn in sample.given.objects] == [(0, True)]
    expected = decode([FLAT], TRUTH.shape) * CAT
    expected[covered(np.array([BOXES[DOG]]), TRUTH.shape)] = 255
    assert np.array_equal(known_labels(sample), expected)


def test_a_voc_root_gives_the_masks_of_the_split_alone(voc):
    samples = read(voc, voc, classes=["dog", "cat"])
    assert list(samples) == ["im4", "im5"]
    truth = picture(4)[1]
    assert np.array_equal(paint(samples["im4"].given), (truth == DOG) + 2 * (truth == CAT))
    with pytest.raises(InputError, match="no mask .* is of an image that is being labelled"):
        read(voc, voc, split="train")


def test_a_class_map_without_one_object_leaves_its_box_unknown(voc, tmp_path):
    write(tmp_path / "classes.txt", "cat")
    write(tmp_path / "im1_mask.png", (TRUTH == CAT).astype(np.uint8))
    known = known_labels(read(voc, tmp_path)["im1"])
    assert np.array_equal(known == CAT, TRUTH == CAT)
    assert np.array_equal(known == 255, covered(np.array([BOXES[DOG]]), TRUTH.shape))


def one_image(root, annotations):
    write(root / "a.jpg", picture(1)[0])
    return write(root / "boxes.json", coco_json(annotations))


def test_white_is_the_object_where_there_is_one_class(tmp_path):
    data = one_image(tmp_path, [dict(bbox=[X0, Y0, X1 - X0, Y1 - Y0])])
    write(tmp_path / "masks/a.png", np.dstack([(TRUTH == CAT) * np.uint8(255)] * 3))
    assert np.array_equal(paint(read(data, tmp_path / "masks")["a"].given), TRUTH == CAT)


def test_data_itself_gives_its_polygons_but_not_boxes_written_as_such(tmp_path):
    box = dict(bbox=[80, 10, 30, 40], segmentation=[[80, 10, 110, 10, 110, 50, 80, 50]])
    data = one_image(tmp_path, [box, dict(bbox=[X0, Y0, X1 - X0, Y1 - Y0], segmentation=[FLAT])])
    assert [drawn.box for drawn in read(data, data)["a"].given.objects] == [1]
    with pytest.raises(InputError, match="more than its box"):
        read(one_image(tmp_path, [box]), data)


def test_the_parts_of_a_hidden_object_are_joined(voc, tmp_path):
    top, bottom = [[X0, Y0], [X1, Y0], [X0, Y0 + 20]], [[X1, Y1], [X0, Y1], [X1, Y1 - 9]]
    write(tmp_path / "im1.json", labelme(("cat", top), ("cat", bottom)))
    (drawn,) = read(voc, tmp_path)["im1"].given.objects
    assert decode(drawn.rle)[[Y0 + 2, Y1 - 2], [X0 + 2, X1 - 2]].all()


def test_a_rectangle_and_a_mask_far_past_its_box_teach_nothing(voc, tmp_path):
    filled = covered(np.array([BOXES[CAT]]), TRUTH.shape)
    masks = (CAT, rle_of(filled)), (DOG, rle_of(np.roll(TRUTH == DOG, 15, 0)))
    sample = read(voc, write(tmp_path / "few.json", coco(*masks)))["im1"]
    assert np.array_equal(paint(sample.given) == CAT, filled)
    assert set(known_labels(sample).flat) == {0, 255}


@pytest.mark.parametrize(
    "name, content, words",
    [
        ("im1.png", TRUTH[:50], "is 128x50, but its image is 128x96"),
        ("im1.png", TRUTH * 9, "has the value 72"),
        ("im1.png", (TRUTH > 0) * np.uint8(255), "white could be any"),
        ("im1.png", (TRUTH > 0) * np.uint8(CAT), "'cat', but its box in im1 is of 'dog'"),
        ("im1.png", np.pad(np.full((9, 9), CAT, np.uint8), ((0, 87), (119, 0))), "fits no box"),
        ("im9.png", TRUTH, "'im9' is not among the labelled images"),
        ("im1.png", b"no picture", "im1.png"),
        ("im1.json", labelme(("dog", DIAMOND)), "'dog', but its box in im1 is of 'cat'"),
        ("im1.json", labelme(("lynx", DIAMOND)), "'lynx' is not among"),
        ("few.json", coco((CAT, [FLAT]), size=(256, 192)), "annotated at 256x192"),
        ("few.json", coco((CAT, rle_of(TRUTH[:50] == CAT))), "its mask is 128x50"),
        ("few.json", "{", "few.json"),
        ("few.json", coco_json([dict(bbox=[1, 1, 9, 9])]), "holds no masks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_mask_is_an_error(voc, tmp_path, name, content, words):
    write(tmp_path / name, content)
    with pytest.raises(InputError, match=words):
        read(voc, tmp_path)


def test_skip_bad_drops_the_mask_alone(voc, tmp_path):
    write(tmp_path / "im0.png", TRUTH[:50])
    write(tmp_path / "im1.png", png_bytes(TRUTH))
    assert list(read(voc, tmp_path, skip_bad=True)) == ["im1"]


def test_polygons_follow_an_exif_rotation(tmp_path):
    data = one_image(tmp_path, [dict(bbox=[X0, Y0, X1 - X0, Y1 - Y0])])
    (exif := Image.Exif())[274] = 6
    Image.fromarray(np.rot90(picture(1)[0])).save(tmp_path / "a.jpg", exif=exif)
    stored = coco_json([dict(segmentation=rle_of(np.rot90(TRUTH == CAT)))], size=(96, 128))
    sample = read(data, write(tmp_path / "masks/few.json", stored))["a"]
    assert np.array_equal(paint(sample.given), TRUTH == CAT)


def test_a_click_far_from_every_mask_leaves_the_background_unknown(voc, tmp_path):
    masks = write(tmp_path / "masks/im1.png", (TRUTH == CAT) * np.uint8(CAT)).parent
    for columns, background in ([34], 0), ([34, 95], 255):
        clicks = write(tmp_path / "clicks.csv", "".join(f"im1,{x},48,cat\n" for x in columns))
        sample = read(voc, masks, supervision="point", weak=clicks)["im1"]
        assert np.array_equal(known_labels(sample), np.where(TRUTH == CAT, CAT, background))


@given(st.integers(0, 10**6))
def test_discs_in_a_class_map_find_their_boxes_and_an_undrawn_one_gets_nothing(seed):
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:60, :120] + 0.5
    radii = rng.integers(9, 13, 4)
    centres = np.c_[15 + np.cumsum(rng.integers(20, 24, 4)) - 20, rng.integers(25, 35, 4)]
    discs = [np.hypot(x - a, y - b) < r for (a, b), r in zip(centres, radii, strict=True)]
    boxes, undrawn = np.c_[centres - radii[:, None], centres + radii[:, None]], rng.integers(4)
    plane = np.any([disc for i, disc in enumerate(discs) if i != undrawn], 0)
    owner = share_out(plane, boxes.astype(float))[0]
    assert np.array_equal(owner >= 0, plane)
    assert undrawn not in owner
    assert all(iou(owner == i, discs[i]) > 0.8 for i in range(4) if i != undrawn)
