import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from support import decode, iou

from mmseg_a2gnn.ops.polygons import fill, joined, trace, trace_roughly
from mmseg_a2gnn.structures.instances import Instance


def by_coco(polygons, shape):
    return decode([polygon.ravel().tolist() for polygon in polygons], shape)


def by_opencv(polygons, shape):
    canvas = np.zeros(shape, np.uint8)
    for polygon in polygons:
        cv2.fillPoly(canvas, [polygon.astype(np.int32)], 1)
    return canvas > 0


@st.composite
def masks(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape, blur = rng.integers(1, 40, 2), draw(st.sampled_from([0, 0.7, 2]))
    noise = gaussian_filter(rng.random(shape), blur)
    return noise >= np.quantile(noise, draw(st.sampled_from([0, 0.15, 0.5, 0.9])))


@settings(max_examples=150)
@given(masks())
def test_polygons_give_the_mask_back_with_its_holes_and_parts(mask):
    polygons = trace(Instance.of(mask))
    assert np.array_equal(by_coco(polygons, mask.shape), mask)
    assert np.array_equal(by_coco([joined(polygons)], mask.shape), mask)
    assert by_opencv(polygons, mask.shape)[mask].all()
    assert iou(by_opencv(polygons, mask.shape), mask) > 0.98


@given(masks())
def test_rough_polygons_are_close_and_lie_in_the_image(mask):
    polygons = trace_roughly(region := Instance.of(mask))
    assert fill(polygons, mask.shape).iou(region) > 0.94
    for polygon in polygons:
        assert len(polygon) >= 3
        assert (polygon > 0).all() and (polygon < mask.shape[::-1]).all()


@pytest.mark.parametrize("tracer", [trace, trace_roughly])
@pytest.mark.parametrize("filler", [by_coco, by_opencv])
def test_a_crack_of_one_pixel_survives(tracer, filler):
    crack = np.zeros((90, 200), np.uint8)
    cv2.polylines(crack, [np.array([[0, 5], [60, 40], [120, 40], [130, 89], [199, 20]])], False, 1)
    assert iou(filler(tracer(Instance.of(crack)), crack.shape), crack > 0) > 0.9


@pytest.mark.parametrize("radius", [30, 300])
def test_a_ragged_ring_gets_few_points_and_keeps_its_hole(radius):
    distance = np.hypot(*np.mgrid[-radius - 5 : radius + 5, -radius - 5 : radius + 5])
    distance += 2 * gaussian_filter(np.random.default_rng(0).normal(size=distance.shape), 2)
    mask = (distance < radius) & (distance > radius / 3)
    polygons = trace_roughly(Instance.of(mask))
    assert sum(map(len, polygons)) <= 60 < sum(map(len, trace(Instance.of(mask))))
    assert iou(by_opencv(polygons, mask.shape), mask) > 0.98
