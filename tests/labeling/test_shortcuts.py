"""Work that is saved, and that must not change the masks."""

import numpy as np
import pytest
import torch
from mmengine.registry import MODELS
from support import QUICK, assert_masks_fit, iou, picture
from weak_data import label, make_weak_data

from mmseg_a2gnn import PseudoLabeler
from mmseg_a2gnn.seeds.base import Seeder, seeds_from_rivals

SCRIBBLE = QUICK | {"seeds.size": 96, "seeds.rounds": 1, "seeds.train.min_steps": 20}
SCRIBBLE |= {"seeds.train.epochs": 1, "seeds.train.batch_size": 4}


@MODELS.register_module()
class Shy(Seeder):
    """Alters the probabilities that its box masks gave, and notes the threads of each call."""

    threads = []

    def forward(self, scene):
        self.threads.append(torch.get_num_threads())
        y, x = np.ogrid[-1:1:40j, -1:1:40j]
        seeds = seeds_from_rivals(scene, [np.float32(x**2 + y**2 <= 1)] * len(scene.boxes), 0.9)
        seeds.probs[0, ::2] += 2
        return seeds


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return make_weak_data(tmp_path_factory.mktemp("weak"))


@pytest.mark.parametrize(
    "recipe, options",
    [
        ("box", QUICK | {"propagation.small_box": 30}),
        ("box_coarse", QUICK),
        ("box_coarse", QUICK | dict(seeds=dict(type="Shy"))),
        ("scribble", SCRIBBLE),
    ],
    ids=["box", "coarse", "own seeds", "scribble"],
)
def test_a_mask_that_is_made_again_without_training_is_the_same(data, tmp_path, recipe, options):
    """Only a run that trains has seeds and features to reuse."""
    first = label(data, tmp_path, recipe, options)[0]
    for path in tmp_path.glob("masks/*"):
        path.unlink()
    assert np.array_equal(label(data, tmp_path, recipe, options)[0], first)


def test_the_seeds_of_an_image_are_made_once(data, tmp_path):
    Shy.threads.clear()
    label(data, tmp_path, "box_coarse", QUICK | dict(seeds=dict(type="Shy")))
    assert len(Shy.threads) == 8


def test_box_fast_trains_nothing_and_fits(labelled, tmp_path, capsys):
    out = PseudoLabeler("box_fast").label_dataset(labelled[0], tmp_path)
    assert "affinity" not in capsys.readouterr().err
    assert_masks_fit(out, range(6))


@pytest.mark.parametrize("size, refined", [((48, 64), []), ((240, 320), [0, 1])])
def test_objects_too_small_for_a_graph_are_not_refined(labeler, size, refined):
    image, truth, boxes = picture(0, size)
    result = labeler.label_image(image, list(boxes.values()))
    assert iou(result.mask > 0, truth > 0) > 0.8
    assert result.refined == refined


def test_one_image_takes_one_thread_and_gives_the_rest_back(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    labeler = PseudoLabeler(cfg_options=dict(seeds=dict(type="Shy"), propagation=None))
    torch.set_num_threads(2)
    try:
        labeler.label_image(np.zeros((9, 9, 3), np.uint8), [[1, 1, 8, 8]])
        assert (Shy.threads[-1], torch.get_num_threads()) == (1, 2)
    finally:
        torch.set_num_threads(1)
