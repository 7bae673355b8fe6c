import numpy as np
import pytest

from mmseg_a2gnn.models.seeds.cam import fusion
from mmseg_a2gnn.ops.superpixels import expand_marks
from mmseg_a2gnn.structures import Scene

X = 255


def row(*values):
    return np.array([values], np.uint8)


def cam(labels, confident):
    maps = np.full((3, *labels.shape), 1 / 3, np.float32)
    return fusion.CamLabels(maps, maps, labels, confident)


@pytest.mark.parametrize(
    "cut, from_cam, confident, m_b, m_f, m_g",
    [
        pytest.param(True, 1, 1, 1, 1, 1, id="agree, confident"),
        pytest.param(True, 1, X, 1, 1, X, id="agree, not confident"),
        pytest.param(True, 0, 0, 1, X, X, id="the CAM says background"),
        pytest.param(True, 2, 2, 1, X, X, id="the CAM says another class"),
        pytest.param(False, 1, 1, X, X, X, id="GrabCut says background"),
        pytest.param(False, 0, 0, X, X, X, id="both say background"),
    ],
)
def test_a_pixel_in_a_box_that_the_cam_found(cut, from_cam, confident, m_b, m_f, m_g):
    # The pixel under test, one where the CAM finds the class, and one outside the box.
    labels = cam(row(from_cam, 1, 1), row(confident, 1, 1))
    maps = fusion.fuse_with_boxes(labels, np.array([[0, 0, 2, 1]]), [1], [row(cut, 1) > 0])
    assert [maps[name][0, 0] for name in ("M_B", "M_F", "M_g")] == [m_b, m_f, m_g]
    assert [values[0, 2] for values in maps.values()] == [0] * 4


def test_a_box_that_the_cam_missed_keeps_grabcuts_mask_and_the_smaller_is_on_top():
    boxes, cuts = np.array([[1, 0, 3, 1], [0, 0, 4, 1]]), [row(1, 0) > 0, row(1, 1, 1, 0) > 0]
    maps = fusion.fuse_with_boxes(cam(row(1, 1, 0, 0), row(1, 1, 0, 0)), boxes, [2, 1], cuts)
    assert maps["M_B"].tolist() == [[1, 2, 1, X]]
    assert maps["M_F"].tolist() == maps["M_g"].tolist() == [[1, 2, X, X]]


def test_objects_background_and_the_confident_share():
    scores = np.array([[0.0, 0.05, 0.2, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]], np.float32)
    found = fusion.labels_from_cams(None, np.stack([1 - scores, scores]), (4, 24), lambda _, p: p)
    assert found.labels.tolist() == [[0, 0, X, 1, 1, 1, 1, 1, 1]]
    assert found.confident.tolist() == [[0, 0, X, X, X, X, 1, 1, 1]]


def test_marks_fill_their_superpixel_unless_they_disagree():
    grown = expand_marks(row(1, X, 1, 2, X, X), np.array([[0, 0, 1, 1, 1, 2]]))
    assert grown.tolist() == [[1, 1, 1, 2, X, X]]


@pytest.mark.parametrize(
    "rule, saliency, nodes, affinity",
    [
        (fusion.ScribbleFusion(), None, [2, X, X], [2, 1, 0]),
        (fusion.PointFusion(), None, [2, 1, 0], [1, 1, 0]),
        (fusion.TagFusion(), None, [1, 1, 0], [1, 1, 0]),
        (fusion.TagFusion(), [0.05, 0.3, 0.9], [0, X, 0], [0, X, 0]),
    ],
)
def test_what_teaches_each_network(monkeypatch, rule, saliency, nodes, affinity):
    monkeypatch.setattr(fusion, "superpixels", lambda image, count: np.array([[0, 1, 2]]))
    saliency = saliency and np.array([saliency])
    scene = Scene(None, None, np.arange(3), None, None, None, row(2, X, X), saliency)
    seeds = rule(scene, cam(row(1, 1, 0), row(1, 1, 0)))
    assert (seeds.labels.tolist(), seeds.affinity_labels.tolist()) == ([nodes], [affinity])


def test_clicks_draw_their_own_class_to_them():
    cams = np.zeros((3, 1, 100), np.float32)
    cams[1, 0, [10, 90]] = cams[2, 0, 30] = 1
    marks = np.full((1, 100), X, np.uint8)
    marks[0, [10, 50]] = 1  # on one of the map's two objects, and on one that it missed
    focused = fusion.focus_on_clicks(cams, marks, reach=0.2)
    assert focused[1, 0, 10] == 1 and focused[1, 0, 50] > 0.3 > focused[1, 0, 90]
    assert np.array_equal(focused[2], cams[2])
    assert np.array_equal(focused[0], 1 - focused[1:].max(0))
