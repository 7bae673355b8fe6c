"""The default recipe on drawn objects of the kinds that boxes describe worst.

The drawings share no code with those that taught the prior.
"""

import json

import cv2
import numpy as np
import pytest
from support import QUICK, coco_json, decode, iou, picture, write

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.seeds.base import Seeder, seeds_from_rivals

SHAPE = 240, 320


def blank():
    return np.zeros(SHAPE, np.uint8)


def box_of(mask):
    x, y, width, height = cv2.boundingRect(mask.astype(np.uint8))
    return [x, y, x + width, y + height]


def grey(plane, grain, seed=0):
    noisy = plane + np.random.default_rng(seed).normal(0, grain, SHAPE)
    return np.dstack([noisy.clip(0, 255).astype(np.uint8)] * 3)


def thin():
    x = np.arange(20, 300, 4)
    y = 40 + 0.5 * x + 14 * np.sin(x / 23) + 3 * np.sin(x / 3.1)
    mask = cv2.polylines(blank(), [np.column_stack([x, y]).astype(np.int32)], False, 1, 2)
    return grey(140 - 45 * cv2.GaussianBlur(mask.astype(float), (0, 0), 0.8), 12), mask > 0


def faint():
    mask = cv2.ellipse(blank(), (160, 120), (85, 34), 35, 0, 360, 1, -1)
    return grey(110 - 16 * cv2.GaussianBlur(mask.astype(float), (0, 0), 3), 22), mask > 0


def ringed():
    mask = cv2.circle(blank(), (160, 120), 80, 1, 14) > 0
    image = grey(np.full(SHAPE, 170.0), 8)
    image[mask] = 150, 60, 40
    return image, mask


@pytest.mark.parametrize("draw, floor", [(thin, 0.6), (faint, 0.85), (ringed, 0.85)])
def test_masks_fit_what_a_box_or_its_ellipse_would_miss(labeler, draw, floor):
    image, truth = draw()
    assert iou(labeler.label_image(image, [box_of(truth)]).mask > 0, truth) > floor


@pytest.mark.parametrize("labels", [(1, 1), (1, 2)], ids=["one class", "two classes"])
def test_a_larger_object_can_hide_a_smaller(labeler, labels):
    front = cv2.ellipse(blank(), (160, 120), (130, 28), -35, 0, 360, 1, -1) > 0
    behind = (cv2.circle(blank(), (160, 120), 62, 1, -1) > 0) & ~front
    image = grey(np.full(SHAPE, 120.0), 8)
    image[front], image[behind] = (210, 180, 40), (40, 70, 190)
    instances = labeler.label_image(image, [box_of(front), box_of(behind)], labels).instances
    for instance, truth in zip(instances, (front, behind), strict=True):
        assert iou(decode(instance["segmentation"]), truth) > 0.85


def test_confidence_falls_where_there_is_nothing_to_see(labeler):
    image, truth = thin()
    seen = labeler.label_image(image, [box_of(truth)]).score
    unseen = labeler.label_image(grey(np.full(SHAPE, 140.0), 12), [box_of(truth)]).score
    assert unseen < min(0.6, seen - 0.15)


def test_a2gnn_mends_seeds_and_its_weight_switches_it_off():
    """The seeds, unsure, take in a patch of background, which A²GNN knows from outside the box."""
    truth = cv2.circle(blank(), (160, 120), 105, 1, -1) > 0
    notch = np.s_[85:155, 190:]
    spoilt = truth.astype(np.float32) * 0.96 + 0.02
    spoilt[notch] = spoilt[notch].clip(max=0.58)
    truth[notch] = False
    image = grey(np.full(SHAPE, 150.0), 8)
    image[truth] = 190, 50, 50
    x0, y0, x1, y1 = box = box_of(truth)

    class Spoilt(Seeder):
        def forward(self, scene):
            return seeds_from_rivals(scene, [spoilt[y0:y1, x0:x1]], 0.8)

    scores = []
    for options in {"propagation.weight": 0}, {}:
        labeler = PseudoLabeler(cfg_options=options | dict(seeds=dict(type=Spoilt)))
        scores.append(iou(labeler.label_image(image, [box]).mask > 0, truth))
    assert scores[0] < 0.88 and scores[1] > 0.96


@pytest.mark.parametrize("doubtful", [False, True])
def test_a_doubtful_data_set_is_named_in_the_last_lines_and_the_report(tmp_path, capsys, doubtful):
    image, truth = (grey(np.full(SHAPE, 140.0), 12), thin()[1]) if doubtful else ringed()
    x0, y0, x1, y1 = box_of(truth)
    write(tmp_path / "data/a.png", image)
    boxes = coco_json([dict(bbox=[x0, y0, x1 - x0, y1 - y0])], images=["a.png"], size=SHAPE[::-1])
    data = write(tmp_path / "data/boxes.json", boxes)
    out = PseudoLabeler(cfg_options=QUICK).label_dataset(data, tmp_path / "out")
    last_line = capsys.readouterr().err.splitlines()[-1]
    assert ("look doubtful" in last_line and "--masks" in last_line) == doubtful
    assert ("look doubtful" in (out / "report/index.html").read_text("utf-8")) == doubtful
    made = json.loads((out / "instances.json").read_text())["annotations"][0]["segmentation"]
    assert doubtful or iou(decode(made), truth) > 0.85


@pytest.mark.parametrize(
    "options",
    [
        {"seeds.checkpoint": "a2gnn://box_prior_lite2.pth"},
        {"seeds.crop_sizes": (160, 224)},
        {"seeds": dict(type="GrabCutSeeds")},
        {"crf.iterations": 3},
        {"graph.superpixels": 150},
        {"graph.nodes": dict(type="StackedNodes", signed=True)},
        {"propagation": dict(type="RandomWalk", steps=2)},
        {
            "propagation.multi_point": 1,
            "propagation.consistency": 0.5,
            "propagation.regulariser": 1,
        },
        {"propagation.area_prior": 1, "propagation.outlines_only": True},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_keys_of_the_earlier_default_still_have_their_say(labeler, options):
    image, truth, boxes = picture(3, (192, 256))
    image = cv2.GaussianBlur(image, (0, 0), 2)
    usual, changed = (
        each.label_image(image, list(boxes.values()), list(boxes))
        for each in (labeler, PseudoLabeler(cfg_options=options))
    )
    assert iou(changed.mask > 0, truth > 0) > 0.75
    assert changed.instances != usual.instances
