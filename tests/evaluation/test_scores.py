import json
import runpy

import numpy as np
import pytest
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval
from support import CAT, ROOT, iou, picture, read_mask, write

from mmseg_a2gnn.evaluation.average_precision import Region, mean_average_precision
from mmseg_a2gnn.evaluation.confusion import Confusion
from mmseg_a2gnn.structures import Instance


def square(x, y):
    return Instance.at(np.s_[y : y + 10, x : x + 10]).to_rle((20, 100))


def test_average_precision_by_hand():
    truths = [Region(0, 1, square(0, 0)), Region(0, 1, square(20, 0))]
    found = [Region(0, 1, square(x, 0), score) for x, score in [(0, 0.9), (1, 0.8), (22, 0.7)]]
    assert mean_average_precision(found, truths, [0.5, 0.75]) == pytest.approx(
        [(1 + 2 / 3) / 2, 0.5]
    )


def test_average_precision_against_pycocotools():
    # The two agree where truths do not overlap and COCO samples every recall that occurs.
    rng = np.random.default_rng(0)
    truths = [Region(i, 1 + k % 2, square(20 * k, 0)) for i in range(5) for k in range(4)]
    found = [
        Region(i, 1 + k % 2, square(20 * k + rng.integers(4), rng.integers(3)), rng.random())
        for i, k in rng.integers((5, 4), size=(40, 2)).tolist()
    ]

    def as_coco(regions):
        coco = COCO()
        annotations = [
            dict(
                id=n,
                image_id=r.image,
                category_id=r.label,
                segmentation=r.rle,
                score=r.score,
                area=100,
                iscrowd=0,
            )
            for n, r in enumerate(regions, 1)
        ]
        images = [dict(id=i, height=20, width=100) for i in range(5)]
        coco.dataset = dict(
            images=images, categories=[dict(id=1), dict(id=2)], annotations=annotations
        )
        coco.createIndex()
        return coco

    stock = COCOeval(as_coco(truths), as_coco(found), "segm")
    stock.params.iouThrs, stock.params.recThrs = np.array([0.5, 0.7, 0.75]), np.arange(0.05, 1, 0.1)
    stock.evaluate()
    stock.accumulate()
    expected = stock.eval["precision"][..., 0, -1].mean((1, 2))
    assert mean_average_precision(found, truths, [0.5, 0.7, 0.75]) == pytest.approx(expected)


def test_eval_against_pngs_and_against_coco_json(a2gnn, labelled, tmp_path):
    root, out = labelled
    convert = runpy.run_path(str(ROOT / "tools/voc_instances_to_coco.py"))["convert"]
    coco = write(tmp_path / "truth.json", convert(root, ["im4", "im5"]))
    ours, truths = np.array([(read_mask(out, f"im{i}"), picture(i)[1]) for i in (4, 5)]).swapaxes(
        0, 1
    )
    for truth in root, coco:
        printed = a2gnn("eval", out, truth, "--json", "--stages")
        figures = json.loads(printed.out)
        assert "4 images have no human mask" in printed.err
        assert figures["iou"]["final"]["cat"] == pytest.approx(
            100 * iou(ours == CAT, truths == CAT)
        )
        assert min(figures["miou"].values()) > 90
        assert list(figures["miou"]) == ["seeds", "propagation", "final"]
        assert figures["mask_ap"]["0.75"] == 100
        assert min(figures["seeds"]["cat"].values()) > 90
    assert "mIoU" in a2gnn("eval", out, root).out
    assert "precision  coverage" in a2gnn("eval", out, root, "--stages").out
    other = write(tmp_path / "other/x.png", truths[0]).parent
    assert "none of the images" in a2gnn("eval", out, other, status=2).err


def test_precision_and_coverage_of_sparse_labels():
    names = ["background", "cat", "dog"]
    table = Confusion(names)
    table.add(np.array([0, 0, 1, 1, 1, 1, 2, 255]), np.array([0, 1, 1, 255, 255, 255, 255, 1]))
    assert table.precision_and_coverage() == {
        "background": dict(precision=100, coverage=50),
        "cat": dict(precision=50, coverage=25),
        "dog": dict(precision=None, coverage=0),
    }
