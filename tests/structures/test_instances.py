"""Cropped masks, against whole-image arrays and pycocotools."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import decode, rle_of

from mmseg_a2gnn.structures import Instance
from mmseg_a2gnn.structures.boxes import neighbours_of
from mmseg_a2gnn.structures.instances import instances_in, union
from mmseg_a2gnn.structures.rle import rle_area

SHAPE = 6, 9
WHOLE = np.s_[0:6, 0:9]
masks = arrays(bool, SHAPE)


@given(masks, st.sampled_from([0, 1, 700]), st.sampled_from([0, 3]))
def test_runs_are_those_of_pycocotools(patch, above, below):
    mask = np.pad(patch, ((above, below), (below * 40, above)))
    rle = Instance.of(mask).to_rle(mask.shape)
    assert rle == rle_of(mask)
    assert rle_area(rle) == mask.sum()
    again = Instance.from_rle(rle)
    assert again.corners == Instance.of(mask).corners
    assert np.array_equal(again.pixels, Instance.of(mask).pixels)


@given(masks, masks, st.integers(0, 5), st.integers(1, 9))
def test_arithmetic_on_crops_is_that_on_whole_images(a, b, top, right):
    one, other = Instance.of(a), Instance.of(b)
    assert one.overlap(other) == (a & b).sum()
    assert one.iou(other) == (a & b).sum() / max(1, (a | b).sum())
    assert np.array_equal(union([one, other]).crop(WHOLE), a | b)
    assert np.array_equal(one.where(b[one.window]).crop(WHOLE), a & b)
    assert np.array_equal(one.crop(np.s_[top:6, 0:right]), a[top:, :right])
    found = instances_in(np.where(a, 3, b).astype(np.uint8))
    assert np.array_equal(found.get(1, Instance()).crop(WHOLE), b & ~a)


@given(arrays(float, (2, 4, 2), elements=st.floats(-5, 14)))
def test_polygons_are_filled_as_coco_fills_them(polygons):
    expected = decode(polygons.reshape(2, -1).tolist(), SHAPE)
    assert np.array_equal(Instance.from_polygons(polygons, SHAPE).crop(WHOLE), expected)


def test_an_object_far_into_a_large_image_keeps_its_place():
    shape = 12_000, 12_000
    again = Instance.from_rle(Instance(np.eye(3, dtype=bool), 11_000, 800).to_rle(shape))
    assert again.corners == (11_000, 800, 11_003, 803)


@given(st.integers(0, 10**6), st.integers(0, 12), st.integers(0, 12))
def test_the_tree_finds_every_pair_of_boxes_that_meet(seed, n, m):
    rng = np.random.default_rng(seed)
    low = rng.integers(20, size=(n + m, 2))
    first, second = np.split(np.c_[low, low + rng.integers(1, 9, (n + m, 2))].astype(float), [n])
    expected = [
        [j for j, b in enumerate(second) if (a[:2] <= b[2:]).all() and (b[:2] <= a[2:]).all()]
        for a in first
    ]
    assert [near.tolist() for near in neighbours_of(first, second)] == expected
