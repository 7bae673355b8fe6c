"""The paper's recipes, from end to end."""

import json

import numpy as np
import pytest
from PIL import Image
from support import CAT, DOG, QUICK, ROOT, iou, picture, read_mask, write
from weak_data import label, make_weak_data

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.evaluation.ablation_rows import plan_rows
from mmseg_a2gnn.labeling.recipes import load_recipe

# The pictures are so small that SEAM must see them enlarged, to have more than a cell an object.
PAPER = QUICK | {
    "seeds.crop_size": 192,
    "seeds.scales": [3],
    "seeds.train.min_steps": 40,
    "seeds.train.batch_size": 4,
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return make_weak_data(tmp_path_factory.mktemp("weak"))


@pytest.mark.parametrize(
    "supervision, floor", [("box", 0.75), ("scribble", 0.7), ("point", 0.8), ("tag", 0.3)]
)
def test_the_papers_recipes_with_the_small_backbone(data, tmp_path, supervision, floor):
    assert label(data, tmp_path, f"{supervision}_paper_small", PAPER)[1] > floor
    seeds = np.array(Image.open(tmp_path / "stages/sure/im5.png"))
    assert {0, 255} < set(seeds.flat) <= {0, CAT, DOG, 255}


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
    rows, seen = plan_rows(ROOT / "configs/ablations/paper.py", {}), set()
    for name, changes, _ in rows:
        recipe = load_recipe("box_paper_small", changes)
        seen.add(json.dumps(recipe, sort_keys=True))
        if any(key.startswith("seeds") or key == "graph.regulariser" for key in changes):
            continue  # these only change what is trained
        labeler = PseudoLabeler(recipe | dict(seeds=dict(type="GrabCutSeeds")))
        mask = labeler.label_image(image, list(boxes.values()), list(boxes)).mask
        assert iou(mask > 0, truth > 0) > 0.7, name
    assert len(seen) == len(rows)
