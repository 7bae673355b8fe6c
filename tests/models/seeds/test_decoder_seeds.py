"""The settings that trade a little of the weak labels' quality for time."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from mmengine.registry import MODELS
from support import picture
from weak_data import label, make_weak_data

from mmseg_a2gnn.labeling.recipes import load_recipe
from mmseg_a2gnn.models.training.trainer import Trainer


def test_only_the_last_decoder_trains_in_full(tmp_path, monkeypatch):
    steps = {}

    def train(self, title, model, loss, cache, schedule, threads):
        steps[title] = schedule.steps(len(cache))

    monkeypatch.setattr(Trainer, "train", train)
    options = {"seeds.size": 32, "seeds.rounds": 3, "seeds.draft_share": 0.5, "propagation": None}
    options |= {"seeds.train.min_steps": 1, "seeds.train.epochs": 6, "seeds.train.batch_size": 8}
    label(make_weak_data(tmp_path), tmp_path / "out", "scribble", options)
    assert steps == {"decoder 1": 3, "decoder 2": 3, "decoder 3": 6}


@pytest.mark.parametrize("mirror", [False, True])
def test_only_the_last_map_goes_without_the_mirror_image(mirror):
    recipe = load_recipe("tag", {"seeds.size": 64, "seeds.cams.mirror": mirror})
    seeder, image = MODELS.build(recipe["seeds"]).eval(), picture(0, (64, 64))[0]
    plain, flipped = (seeder._features(SimpleNamespace(image=i)) for i in (image, image[:, ::-1]))
    assert [len(level) for level in plain] == [2, 2, 2, 1 + mirror]
    assert all(torch.equal(a[1], b[0]) for a, b in zip(plain[:3], flipped, strict=False))
    one, other = (seeder.cams.cached(maps)["top"] for maps in (plain, flipped))
    assert np.array_equal(one, other[:, ::-1]) == mirror


def test_clicks_flip_the_deepest_map_and_mirror_the_finer_ones():
    seeder = MODELS.build(load_recipe("point", {"seeds.size": 64})["seeds"]).eval()
    maps = seeder._features(SimpleNamespace(image=picture(0, (64, 64))[0]))
    assert [torch.equal(m[1], m[0].flip(2)) for m in maps[:3]] == [False, False, True]
