"""The paper's recipes, from end to end."""

import json
import runpy

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import CAT, DOG, QUICK, ROOT, iou, picture, read_mask, write
from weak_data import label, make_weak_data

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.seeds.cam.model import CamSeeds

PAPER = QUICK | {"seeds.crop_size": 96, "seeds.train.min_steps": 25, "seeds.train.batch_size": 4}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return make_weak_data(tmp_path_factory.mktemp("weak"))


@pytest.mark.parametrize("supervision, floor", [("box", 0.8), ("scribble", 0.5)])
def test_the_papers_recipes_with_the_small_backbone(data, tmp_path, supervision, floor):
    assert label(data, tmp_path, f"{supervision}_paper_small", PAPER)[1] > floor


@pytest.mark.parametrize("supervision", ["point", "tag"])
def test_the_papers_recipes_that_rest_on_cams(data, tmp_path, monkeypatch, supervision):
    """Eight pictures cannot teach SEAM, so it trains, but blurred truth stands in for its maps."""

    def cams(self, scene):
        planes = data[2][int(scene.id[2:])] == scene.classes[:, None, None]
        maps = gaussian_filter(planes.astype(np.float32), (0, 3, 3))
        return np.concatenate([1 - maps[1:].max(0, keepdims=True), maps[1:]])

    monkeypatch.setattr(CamSeeds, "cams", cams)
    options = PAPER | {"seeds.train.max_steps": 2, "graph.train.min_steps": 60}
    assert label(data, tmp_path, f"{supervision}_paper_small", options)[1] > 0.7


def test_the_papers_recipe_with_resnet38(data, tmp_path):
    options = {"max_side": 48, "seeds.scales": [1], "propagation.steps": [10, 10]}
    for stage in "seeds", "graph":
        options |= {f"{stage}.model.backbone.pretrained": "random", f"{stage}.crop_size": 32}
        options |= {f"{stage}.train.max_steps": 1, f"{stage}.train.batch_size": 1}
    split = write(tmp_path / "split.txt", "im5")
    out = PseudoLabeler("box_paper", cfg_options=options).label_dataset(
        data[0] / "data", tmp_path / "out", split=split
    )
    assert set(read_mask(out, "im5").flat) == {0, CAT, DOG}


def test_every_ablation_runs_and_the_rows_differ():
    image, truth, boxes = picture(1)
    rows, seen = runpy.run_path(str(ROOT / "benchmarks/ablations.py"))["ROWS"], set()
    for name, changes, _ in rows:
        recipe = load_recipe("box_paper_small", changes)
        seen.add(json.dumps(recipe, sort_keys=True))
        if any(key.startswith("seeds") or key == "graph.regulariser" for key in changes):
            continue  # these only change what is trained
        labeler = PseudoLabeler(recipe | dict(seeds=dict(type="GrabCutSeeds")))
        mask = labeler.label_image(image, list(boxes.values()), list(boxes)).mask
        assert iou(mask > 0, truth > 0) > 0.7, name
    assert len(seen) == len(rows)
