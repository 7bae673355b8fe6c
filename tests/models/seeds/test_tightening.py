import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import iou

from mmseg_a2gnn.models.seeds.prior.tightening import tightened, widened

GAPS = st.lists(st.integers(0, 20), min_size=4, max_size=4)


@given(GAPS, st.integers(3, 300), st.integers(3, 300), st.floats(0, 0.4))
def test_a_tightened_box_holds_its_mask_and_moves_no_further_than_it_may(gaps, wide, high, most):
    left, top, right, bottom = gaps
    mask = np.zeros((50, 50), bool)
    mask[top : 50 - bottom, left : 50 - right] = True
    box, sides = np.array([7, 9, 7 + wide, 9 + high]), np.array([wide, high] * 2)
    moved = (tightened(box, mask, most) - box) * [1, 1, -1, -1]
    allowed = np.minimum(np.divide(gaps, 50), most) * sides
    assert (moved <= allowed + 1e-6).all() and (moved >= allowed - 1 - 1e-6).all()
    assert np.array_equal(tightened(box, mask & False, most), box)


@given(GAPS)
def test_widened_logits_lie_where_they_did_in_the_image(gaps):
    image = np.full((120, 200), -6, np.float32)
    cv2.ellipse(image, (90, 55), (50, 20), 20, 0, 360, 6, -1)
    box = np.array([0, 0, 200, 120])
    x0, y0, x1, y1 = tight = box + np.multiply(gaps, [1, 1, -1, -1])
    logits = widened(cv2.resize(image[y0:y1, x0:x1], (96, 96)), tight, box, 112)
    assert iou(logits > 0, cv2.resize(image, (112, 112)) > 0) > 0.96
