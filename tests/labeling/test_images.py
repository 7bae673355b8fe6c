"""One array at a time: quality on known pictures, and the edges."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mmengine.registry import TASK_UTILS
from support import CAT, DOG, decode, iou, picture

from mmseg_a2gnn import InputError, PseudoLabeler
from mmseg_a2gnn.models.refiners.instances import CocoInstanceConverter
from mmseg_a2gnn.structures.boxes import covered

RNG = np.random.default_rng(0)
CORNERS = RNG.integers(0, 80, (200, 2))
EDGES = {
    "no boxes": (picture(0)[0], []),
    "the whole image": (picture(0)[0], [[0, 0, 128, 96]]),
    "one pixel": (picture(0)[0], [[127, 95, 128, 96], [5, 5, 6, 6]]),
    "200 boxes": (picture(0)[0], np.hstack([CORNERS, CORNERS + RNG.integers(1, 16, (200, 2))])),
    "nested and equal": (
        picture(0)[0],
        [[5, 5, 90, 90], [10, 20, 60, 80], [10, 20, 60, 80], [30, 40, 40, 50]],
    ),
    "flat": (np.full((64, 64, 3), 7, np.uint8), [[8, 8, 40, 40]]),
    "9x9": (picture(0, (9, 9))[0], [[1, 1, 8, 8]]),
    "one row": (picture(0, (1, 900))[0], [[100, 0, 400, 1]]),
}


@pytest.mark.parametrize("image, boxes", EDGES.values(), ids=EDGES)
def test_edges(labeler, image, boxes):
    labels = [1 + index % 3 for index in range(len(boxes))]
    result = labeler.label_image(image, boxes, labels)
    assert result.mask.shape == image.shape[:2]
    assert not result.mask[~covered(np.array(boxes), result.mask.shape)].any()
    masks = [decode(instance["segmentation"]) for instance in result.instances]
    assert np.array_equal(sum(masks, np.zeros_like(result.mask)), result.mask > 0)
    for mask, label, instance in zip(masks, labels, result.instances, strict=True):
        assert set(result.mask[mask]) == {label}
        assert 0 <= instance["score"] <= 1


@pytest.mark.parametrize("size", [(240, 320), (3000, 4000)])
def test_masks_follow_the_objects(labeler, size):
    image, truth, boxes = picture(1, size)
    image[20:50, 20:50], truth[20:50, 20:50] = 255, 3  # all but lost when the large one shrinks
    result = labeler.label_image(image, [*boxes.values(), (20, 20, 50, 50)], [*boxes, 3])
    assert min(iou(result.mask == label, truth == label) for label in (CAT, DOG, 3)) > 0.92


def test_grabcut_seeds_and_doubtful_pixels():
    image, truth, boxes = picture(1, (240, 320))
    plain = PseudoLabeler(cfg_options=dict(seeds=dict(type="GrabCutSeeds"), propagation=None))
    assert iou(plain.label_image(image, [boxes[CAT]]).mask == 1, truth == CAT) > 0.95
    mask = PseudoLabeler(cfg_options=dict(ignore_below=0.9)).label_image(image, [boxes[CAT]]).mask
    assert 0 < (mask == 255).sum() < (mask == 1).sum()


def test_a_box_round_nothing_is_less_confident(labeler):
    image, truth, boxes = picture(1, (240, 320))
    result = labeler.label_image(image, [boxes[CAT], (200, 2, 300, 24)], [CAT, DOG])
    assert iou(result.mask == CAT, truth == CAT) > 0.9
    real, empty = result.instances
    assert real["score"] > empty["score"]


@pytest.mark.parametrize(
    "image, boxes, labels",
    [
        (np.zeros((3, 9, 9)), [], None),
        (picture(0)[0], [[1, 2, 3]], None),
        (picture(0)[0], [[50, 50, 10, 10]], None),
        (picture(0)[0], [[1, 1, 9, 9]], [0]),
    ],
)
def test_bad_arrays(labeler, image, boxes, labels):
    with pytest.raises(InputError):
        labeler.label_image(image, boxes, labels)


def test_the_converter_shares_pixels_only_under_the_papers_rule():
    mask, boxes = np.ones((4, 10), np.uint8), [[0, 0, 7, 4], [5, 0, 10, 4]]
    for exclusive, expected in (True, [20, 20]), (False, [28, 20]):
        converter = TASK_UTILS.build(dict(type="CocoInstanceConverter", exclusive=exclusive))
        assert [instance["area"] for instance in converter(mask, boxes, [1, 1])] == expected


@given(
    st.lists(
        st.tuples(*[st.integers(0, 5)] * 2, *[st.integers(1, 6)] * 2, st.integers(1, 2)),
        min_size=1,
        max_size=8,
    ),
    st.integers(0, 2),
)
def test_no_box_goes_without_an_instance(rows, fill):
    boxes = np.array([(x, y, x + w, y + h) for x, y, w, h, _ in rows], float)
    mask, labels = np.full((11, 11), fill, np.uint8), [row[-1] for row in rows]
    for exclusive in True, False:
        parts = CocoInstanceConverter(exclusive).split(mask.copy(), boxes, labels)
        assert all(part.any() for _, part in parts)
