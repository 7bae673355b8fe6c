"""Images that are far larger than the working resolution, or that hold very many boxes."""

import cv2
import numpy as np
import pytest
from support import QUICK, coco_json, decode, iou, picture, read_instances, snapshot, write

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.models.a2gnn.affinity.builder import AffinityGraph
from mmseg_a2gnn.models.seeds.prior import predictor
from mmseg_a2gnn.seeds.base import Seeder, seeds_from_rivals

SIZES = [
    (240, 320),
    (96, 128),
    (240, 320),
    (200, 260),
]  # the second has objects too small to refine
SMALL = {"max_side": 160}


def mosaic():
    """Some pictures far apart on one canvas: its image, mask, boxes and their labels."""
    image, truth = np.full((1300, 1400, 3), 90, np.uint8), np.zeros((1300, 1400), np.uint8)
    boxes, labels = [], []
    for index, size in enumerate(SIZES):
        x, y = 1000 * (index % 2), 1000 * (index // 2)
        part, mask, own = picture(index, size)
        image[y : y + size[0], x : x + size[1]], truth[y : y + size[0], x : x + size[1]] = (
            part,
            mask,
        )
        boxes += [np.add(box, [x, y, x, y]) for box in own.values()]
        labels += own
    return image, truth, np.array(boxes), labels


def test_the_same_boxes_are_refined_in_a_mosaic_as_apart():
    labeler, apart = PseudoLabeler(cfg_options=SMALL), []
    for index, size in enumerate(SIZES):
        image, _, boxes = picture(index, size)
        result = labeler.label_image(image, list(boxes.values()), list(boxes))
        apart += [2 * index + place for place in result.refined]
    image, truth, boxes, labels = mosaic()
    result = labeler.label_image(image, boxes, labels)
    assert result.refined == apart == [0, 1, 4, 5, 6, 7]
    assert all(iou(result.mask == label, truth == label) > 0.95 for label in set(labels))


def test_a2gnn_mends_a_box_that_shrinking_would_lose():
    """The seeds take in a notch of background, of a colour that is also outside the box."""
    truth = cv2.circle(np.zeros((3000, 2000), np.uint8), (1500, 700), 105, 1, -1) > 0
    spoilt = np.float32(truth[595:806, 1395:1606]) * 0.96 + 0.02
    spoilt[70:140, 135:] = spoilt[70:140, 135:].clip(max=0.58)
    truth[665:735, 1530:] = False
    image = np.where(truth[..., None], np.uint8([190, 50, 50]), np.uint8(150))

    class Spoilt(Seeder):
        def forward(self, scene):
            return seeds_from_rivals(scene, [spoilt], 0.8)

    scores = []
    for options in {"propagation.weight": 0}, {}:
        labeler = PseudoLabeler(cfg_options=options | dict(max_side=200, seeds=dict(type=Spoilt)))
        scores.append(iou(labeler.label_image(image, [[1395, 595, 1606, 806]]).mask > 0, truth))
    assert scores[0] < 0.88 and scores[1] > 0.96


def test_a_lone_image_is_shared_among_the_workers_with_the_same_result(tmp_path):
    image, truth, boxes, _ = mosaic()
    write(tmp_path / "data/a.png", image)
    objects = [dict(bbox=[x0, y0, x1 - x0, y1 - y0]) for x0, y0, x1, y1 in boxes.tolist()]
    data = write(tmp_path / "data/a.json", coco_json(objects, images=["a.png"], size=(1400, 1300)))
    one, two = (
        PseudoLabeler(cfg_options=QUICK | {"max_side": 64}, workers=n).label_dataset(data, out)
        for n, out in ((1, tmp_path / "one"), (2, tmp_path / "two"))
    )
    assert snapshot(one) == snapshot(two)
    made = [decode(a["segmentation"]) for a in read_instances(two)["annotations"]]
    assert iou(np.any(made, 0), truth > 0) > 0.95


@pytest.mark.parametrize(
    "options",
    [{"crf.iterations": 3}, {"propagation.type": "BlendedA2GNN"}, {"propagation.small_box": 9999}],
    ids=["CRF", "a step on the whole image", "neither"],
)
def test_a_mask_keeps_detail_that_the_shrunk_image_lacks(options):
    truth = np.zeros((1200, 1600), bool)
    truth[300:900, 400:1200] = np.arange(800) % 12 < 6
    image = np.where(truth[..., None], np.uint8([200, 60, 60]), np.uint8(140))

    class Striped(Seeder):
        def forward(self, scene):
            return seeds_from_rivals(
                scene, [np.float32(truth[300:900, 400:1200]).clip(0.03, 0.97)], 0.8
            )

    labeler = PseudoLabeler(cfg_options=options | SMALL | dict(seeds=dict(type=Striped)))
    assert iou(labeler.label_image(image, [[400, 300, 1200, 900]]).mask > 0, truth) > 0.97


@pytest.mark.parametrize("recipe", ["box", "box_coarse"])
def test_masks_that_are_stored_small_among_very_many_boxes_hardly_differ(monkeypatch, recipe):
    image, _, boxes = picture(0)
    labeler = PseudoLabeler(recipe)
    usual = labeler.label_image(image, list(boxes.values()))
    monkeypatch.setattr(predictor, "MANY_BOXES", 1)
    crowded = labeler.label_image(image, list(boxes.values()))
    assert iou(usual.mask > 0, crowded.mask > 0) > 0.99
    assert 0 < abs(usual.score - crowded.score) < 0.05


def test_no_window_is_encoded_twice(tmp_path, monkeypatch):
    image, _, boxes, _ = mosaic()
    write(tmp_path / "data/a.png", image)
    rows = [f"a.png,{x0},{y0},{x1},{y1},thing" for x0, y0, x1, y1 in boxes]
    write(tmp_path / "data/boxes.csv", "\n".join(["filename,xmin,ymin,xmax,ymax,class", *rows]))
    seen, levels = [], AffinityGraph.levels
    monkeypatch.setattr(
        AffinityGraph, "levels", lambda *given: (seen.append(given[1].window), levels(*given))[1]
    )
    PseudoLabeler(cfg_options=QUICK | SMALL).label_dataset(tmp_path / "data", tmp_path / "out")
    assert len(seen) == len(set(seen)) > 2
