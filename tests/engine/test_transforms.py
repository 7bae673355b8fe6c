"""BoxToSeed, on arrays as pipelines and programs hand them over."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from mmengine.registry import TRANSFORMS
from support import CAT, DOG, iou, picture

from mmseg_a2gnn import InputError

IMAGE, TRUTH, CORNERS = picture(0)
BGR, BOXES = IMAGE[..., ::-1], np.array(list(CORNERS.values()), np.float32)


@pytest.fixture(scope="module")
def step():
    return TRANSFORMS.build(dict(type="BoxToSeed"))


def sample(**changes):
    labels = np.array(list(CORNERS)) - 1
    return dict(img=BGR, img_path="a.jpg", gt_bboxes=BOXES, gt_bboxes_labels=labels) | changes


def test_stock_augmentations_follow_it(step):
    import mmseg.datasets  # noqa: F401

    results = step(sample(gt_ignore_flags=np.array([False, True]), img_shape=TRUTH.shape))
    results = TRANSFORMS.build(dict(type="mmseg.RandomFlip", prob=1.0))(results)
    seeds = results["gt_seg_map"][:, ::-1]
    assert iou(seeds == CAT, TRUTH == CAT) > 0.85
    assert (seeds[TRUTH == DOG] == 255).all()


IMAGES = {
    "16-bit": BGR.astype(np.uint16) * 257,
    "thermal": 29000 + 4 * IMAGE[..., 0].astype(np.uint16),
    "kelvin": 280 + IMAGE[..., 0] / 8,
    "grey": IMAGE[..., 0],
    "one band": IMAGE[..., :1],
    "four bands": np.dstack([BGR, np.full(TRUTH.shape, 9, np.uint8)]),
    "from 0 to 1": BGR / 255,
    "normalised": (BGR - 120.0) / 58,
    "brightened floats": BGR * np.float32(1.3),
}


@pytest.mark.parametrize("name", IMAGES)
def test_images_of_any_depth_give_seeds_that_fit(step, name):
    seeds = step(sample(img=IMAGES[name]))["gt_seg_map"]
    assert iou(seeds == CAT, TRUTH == CAT) > 0.85


@pytest.mark.parametrize(
    "changes, words",
    [
        (dict(gt_bboxes=BOXES / [128, 96, 128, 96]), "fractions"),
        (dict(gt_bboxes=BOXES[:, [2, 1, 0, 3]]), "x0, y0, x1, y1"),
        (dict(gt_bboxes=BOXES * np.nan), "finite"),
        (dict(gt_bboxes=BOXES.T), r"shape \(4, 2\)"),
        (dict(gt_bboxes_labels=[1]), "a label"),
        (dict(gt_bboxes_labels=[-1, 0]), "from 0"),
        (dict(gt_bboxes_labels=[0, 254]), "from 0 to 253"),
        (dict(img=BGR.transpose(2, 0, 1)), "channels last"),
    ],
)
def test_arrays_that_would_be_misread_are_refused(step, changes, words):
    with pytest.raises(InputError, match=f"a.jpg.*{words}"):
        step(sample(**changes))


def test_a_box_that_a_crop_has_emptied_gives_no_seeds(step):
    assert set(np.unique(step(sample(img=BGR[:, :64]))["gt_seg_map"])) <= {0, CAT, 255}
    nothing = sample(gt_bboxes=np.zeros((0, 4)), gt_bboxes_labels=[])
    assert not step(nothing)["gt_seg_map"].any()


def test_the_callers_modes_threads_and_random_state_make_no_difference(step):
    usual, state = step(sample())["gt_seg_map"], torch.get_rng_state()
    with torch.inference_mode(), torch.autocast("cpu", torch.bfloat16):
        built_inside = TRANSFORMS.build(dict(type="BoxToSeed"))
        results = [built_inside(sample(gt_bboxes=torch.tensor(BOXES).bfloat16()))]
    with ThreadPoolExecutor(2) as pool:
        results += pool.map(built_inside, [sample() for _ in range(4)])
    assert all(np.array_equal(each["gt_seg_map"], usual) for each in results)
    assert torch.equal(torch.get_rng_state(), state)
